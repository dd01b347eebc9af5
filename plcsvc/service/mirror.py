"""The service's copy of the scan's values."""

from collections.abc import Container, Iterator, Mapping, Sequence
from itertools import compress, count
from math import isnan
from operator import ne

from plcsvc.core.quality import NO_COMMUNICATION
from plcsvc.engine.block_tags import Declaration
from plcsvc.scan.messages import Snapshot
from plcsvc.ua.source import Stamped


class Mirror:
    """A value is put together only when it is asked for, since most never are."""

    def __init__(self) -> None:
        self.begin({}, 0.0)

    def begin(self, declared: Mapping[str, Declaration], time: float) -> None:
        """With a new scan process, whose tags start from those values."""
        self._declared, self._declared_at = declared, time
        self._values: dict[str, Stamped] = {}
        self._gauge_names: Sequence[str] = ()
        self._gauge_places: dict[str, int] = {}
        self._gauges: list[float] = []
        self._gauge_times: list[float] = []
        self._moved: list[int] = []  # These gauges changed in the last snapshot.

    def follow(self, snapshot: Snapshot) -> None:
        time = snapshot.time
        if snapshot.gauge_names:
            self._gauge_names = names = snapshot.gauge_names
            self._gauge_places = {name: place for place, name in enumerate(names)}
            self._gauge_times += [time] * (len(names) - len(self._gauges))
            self._gauges += [0.0] * (len(names) - len(self._gauges))
        for name, reading in snapshot.readings.items():
            self._values[name] = Stamped(*reading, time)
        gauges, times = list(snapshot.gauges or self._gauges), self._gauge_times
        self._moved = list(compress(count(), map(ne, gauges, self._gauges)))
        self._gauges = gauges
        for place in self._moved:
            times[place] = time

    def moved(self) -> Iterator[str]:
        """The tags whose gauges changed in the last snapshot."""
        return map(self._gauge_names.__getitem__, self._moved)

    def keep_only(self, names: Container[str]) -> None:
        self._values = {name: value for name, value in self._values.items() if name in names}

    def __getitem__(self, name: str) -> Stamped:
        """It is the same object for as long as the tag does not change."""
        value = self._values.get(name) or self._as_declared(name)
        if (place := self._gauge_places.get(name)) is not None:
            gauge, time = self._gauges[place], self._gauge_times[place]
            if (value[0] != gauge or value[2] < time) and not isnan(gauge):
                value = self._values[name] = Stamped(gauge, value[1], time)
        return value

    def _as_declared(self, name: str) -> Stamped:
        block, _, leaf = name.partition(".")
        if block not in self._declared:  # A device's name has a dot in it.
            device, _, leaf = leaf.partition(".")
            block = f"{block}.{device}"
        try:
            reading = self._declared[block].reading(leaf)
        except KeyError:  # Clients still know the tags of a program that has been set aside.
            reading = 0.0, NO_COMMUNICATION
        self._values[name] = Stamped(*reading, self._declared_at)
        return self._values[name]
