"""Time proportioning: an analogue demand as the share of each cycle for which a relay is on."""


class Pulser:
    """One pulse a cycle at most. What rounding and `shortest` leave over goes to the next."""

    def __init__(self, cycle: float, shortest: float) -> None:
        self._cycle, self._shortest = cycle, shortest
        self._time: float | None = None
        self._began = self._owed = self._spent = 0.0
        self._on = False

    def switch(self, duty: float, now: float) -> bool:
        dt = 0.0 if self._time is None else now - self._time
        starting = self._time is None or now - self._began >= self._cycle - dt / 2
        self._time = now
        self._spent += dt * self._on
        if duty <= 0 or duty >= 1:  # at once, for the sake of safe values and interlocks
            self._on, self._owed, self._spent = duty >= 1, 0.0, 0.0
            self._time = None
            return self._on
        if starting:
            left_over = self._owed + duty * (now - self._began) - self._spent if dt else 0.0
            most = max(self._shortest, dt)
            self._owed, self._began, self._spent = min(max(left_over, -most), most), now, 0.0
        wanted = duty * self._cycle + self._owed
        if starting:
            self._on = wanted >= max(self._shortest, dt / 2)
        elif self._spent >= max(wanted, self._shortest) - dt / 2:
            self._on &= self._cycle - self._spent < self._shortest
        return self._on
