"""A watch for a device that still answers although its program has stopped."""

from plcsvc.blocks.device.settings import AliveSettings
from plcsvc.engine.part import Part, carried
from plcsvc.engine.wiring import Wiring


class AliveWatch(Part):
    """A watch on the `alive` node, which must be seen to change after each connection."""

    proven: bool = carried(False)
    _last: float | None = carried(None)
    _unchanged_for: float = carried(0.0)

    def __init__(self, device: str, settings: AliveSettings, wiring: Wiring) -> None:
        super().__init__()
        self._channel, self._within = wiring.input(settings.source(device)), settings.within

    def forget(self) -> None:
        self.proven, self._last, self._unchanged_for = False, None, 0.0

    def update(self, dt: float) -> str:
        """Return why the device counts as stopped, if it does."""
        channel = self._channel
        if not channel.device.late:
            self._unchanged_for += dt
            if not channel.problem and channel.value == channel.value:  # NaN is no change.
                if self._last not in (None, channel.value):
                    self.proven, self._unchanged_for = True, 0.0
                self._last = channel.value
        if self._unchanged_for <= self._within:
            return ""
        if self._last is None:
            return f"its `alive` node {channel.address} cannot be read; check that node"
        return f"{channel.address} has not changed for {self._within:g} s; is its program running?"
