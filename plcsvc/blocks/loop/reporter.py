"""A loop says in its own scan what has changed, so that nobody has to look at it again."""

import math

from plcsvc.blocks.loop.automatic import Automatic
from plcsvc.engine.context import Context
from plcsvc.parts.measurement import Measurement
from plcsvc.parts.output import ControlOutput
from plcsvc.parts.setpoint import Setpoint


class Reporter:
    """It covers the tags that `loop_points` marks as REPORTED."""

    def __init__(
        self,
        name: str,
        context: Context,
        pv: Measurement,
        sp: Setpoint,
        output: ControlOutput,
        automatic: Automatic,
    ) -> None:
        self._name, self._pv_tag, self._out_tag = name, f"{name}.PV", f"{name}.OUT"
        self._context = context
        self._pv, self._sp, self._output, self._automatic = pv, sp, output, automatic
        self._last_pv = self._last_out = math.nan
        self._last_rest: tuple[object, ...] = ()

    def report(self) -> None:
        pv, sp, output, automatic = self._pv, self._sp, self._output, self._automatic
        if (value := pv.value) != self._last_pv:
            self._context.moves[self._pv_tag] = self._last_pv = value
        if (value := output.read()) != self._last_out:
            self._context.moves[self._out_tag] = self._last_out = value
        qualities = pv.quality, output.quality()
        rest = *qualities, sp.target, sp.working, automatic.limited, automatic.override
        if rest != self._last_rest:
            self._last_rest = rest
            self._context.changed.add(self._name)
