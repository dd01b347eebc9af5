"""The values that change in every scan, side by side in one array.

Blocks put them there as they run, and the array goes to the service whole. So between a block and
a client such a value costs neither an object nor a look-up by name.
"""

import math
from array import array


class Gauges:
    """The array, and each tag's permanent place in it. A value is NaN while no block shows it."""

    def __init__(self) -> None:
        self.values = array("d")
        self.places: dict[str, int] = {}

    def place_of(self, tag: str) -> int:
        if tag not in self.places:
            self.places[tag] = len(self.values)
            self.values.append(math.nan)
        return self.places[tag]

    def clear(self, tag: str) -> None:
        if tag in self.places:
            self.values[self.places[tag]] = math.nan
