"""A loop's report of what has changed, made in its own scan so that no tag has to be polled."""

from plcsvc.blocks.loop.automatic import Automatic
from plcsvc.engine.context import Context


class Reporter:
    """The reporter of the tags that `loop_points` marks as REPORTED."""

    def __init__(self, name: str, context: Context, automatic: Automatic) -> None:
        self._name, self._context, self._gauges = name, context, context.gauges.values
        self._pv_place = context.gauges.place_of(f"{name}.PV")
        self._out_place = context.gauges.place_of(f"{name}.OUT")
        self._automatic = automatic
        self._last: tuple[object, ...] = ()

    def report(self) -> None:
        automatic = self._automatic
        pv, sp, output = automatic.pv, automatic.sp, automatic.output
        self._gauges[self._pv_place] = pv.value
        self._gauges[self._out_place] = output.read()
        limited, override = automatic.limited, automatic.override
        rest = pv.quality, output.quality(), sp.target, sp.working, limited, override
        if rest != self._last:
            self._last = rest
            self._context.live_tags_stale.add(self._name)
