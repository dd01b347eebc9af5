"""A course over the horizon, as a tag."""

import numpy as np

from plcsvc.control.predictive.model import Array
from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Tag

_POINTS = 41


class Curve:
    """A curve as text, since tags hold no arrays. The text is made only when it is read."""

    def __init__(self) -> None:
        self.values: Array | None = None  # evenly spaced, from now to the horizon
        self._shown: tuple[Array | None, str] = None, ""

    def point(self, name: str, what: str) -> Point:
        about = f"{what}: {_POINTS} numbers with commas between, evenly from now to the horizon"
        return Point(Tag(name, Kind.STRING, about), self._text)

    def _text(self) -> str:
        values = self.values
        if values is None:
            return ""
        if values is not self._shown[0]:
            places = np.linspace(0, len(values) - 1, _POINTS)
            points = np.interp(places, np.arange(len(values)), values).tolist()
            self._shown = values, ",".join([f"{point:.6g}" for point in points])
        return self._shown[1]
