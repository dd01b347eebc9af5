"""The standard blocks of IEC 61131-3. Call each once in every scan; it returns its output `q`.

The first call after a start, a restart or a reload with new parameters only notes the input, so
none of those makes an edge.
"""

from dataclasses import dataclass

from plcsvc.core.duration import INSTANT


@dataclass
class StandardBlock:
    q: bool = False
    _last: bool | None = None  # This is the input of the last call, if that is known.

    def __bool__(self) -> bool:
        return self.q

    def forget_input(self) -> None:
        self._last = None

    def _changes_to(self, value: bool, signal: object) -> bool:
        last, self._last = self._last, bool(signal)
        return self._last is value and last is (not value)


@dataclass
class _Timer(StandardBlock):
    elapsed: float = 0.0
    timing: bool = False

    def _has_run(self, preset: float, dt: float) -> bool:
        """Time counts from the call that first sees the cause."""
        elapsed = self.elapsed + dt if self.timing else 0.0
        self.elapsed, self.timing = min(elapsed, preset), True
        return elapsed >= preset - INSTANT

    def _clear(self) -> None:
        self.elapsed, self.timing = 0.0, False


class TON(_Timer):
    """On delay: true once the input has been true for `preset` seconds."""

    def __call__(self, signal: object, dt: float, *, preset: float) -> bool:
        if signal:
            self.q = self.q or self._has_run(preset, dt)
        else:
            self._clear()
            self.q = False
        return self.q


class TOF(_Timer):
    """Off delay: true until the input has been false for `preset` seconds."""

    def __call__(self, signal: object, dt: float, *, preset: float) -> bool:
        if signal:
            self._clear()
            self.q = True
        elif self.q:
            self.q = not self._has_run(preset, dt)
        return self.q


class TP(_Timer):
    """Pulse: true for `preset` seconds from a rising edge. An edge during a pulse is ignored."""

    def __call__(self, signal: object, dt: float, *, preset: float) -> bool:
        if self._changes_to(True, signal) or self.q:
            self.q = not self._has_run(preset, dt)
        if not (self.q or signal):
            self._clear()
        return self.q


class R_TRIG(StandardBlock):  # noqa: N801 (the standard's name)
    """True for one scan when the input becomes true."""

    def __call__(self, signal: object) -> bool:
        self.q = self._changes_to(True, signal)
        return self.q


class F_TRIG(StandardBlock):  # noqa: N801 (the standard's name)
    """True for one scan when the input becomes false."""

    def __call__(self, signal: object) -> bool:
        self.q = self._changes_to(False, signal)
        return self.q


class SR(StandardBlock):
    """A latch in which `set` wins."""

    def __call__(self, *, set: object, reset: object) -> bool:
        self.q = bool(set or (self.q and not reset))
        return self.q


class RS(StandardBlock):
    """A latch in which `reset` wins."""

    def __call__(self, *, set: object, reset: object) -> bool:
        self.q = bool((set or self.q) and not reset)
        return self.q


@dataclass
class CTU(StandardBlock):
    """Counts rising edges up. True once `count` has reached `preset`."""

    count: int = 0

    def __call__(self, signal: object, *, preset: int, reset: object = False) -> bool:
        rises = self._changes_to(True, signal)
        self.count = 0 if reset else self.count + rises
        self.q = self.count >= preset
        return self.q


@dataclass
class CTD(StandardBlock):
    """Counts rising edges down from `preset`, which `load` puts in `count`. True at 0."""

    count: int = 0

    def __call__(self, signal: object, *, preset: int, load: object = False) -> bool:
        rises = self._changes_to(True, signal)
        self.count = preset if load else max(self.count - rises, 0)
        self.q = self.count <= 0
        return self.q
