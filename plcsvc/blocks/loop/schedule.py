"""Gain scheduling: a law's parameters follow the operating point."""

from bisect import bisect_right
from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import model_validator

from plcsvc.core.errors import suggest
from plcsvc.core.parameters import ParameterModel, revised
from plcsvc.core.settings import Number, Settings, Span, reject, setting
from plcsvc.core.tags import Refusal
from plcsvc.parts.signals import MeasurementSettings


class ScheduleSettings(Settings):
    on: Literal["pv", "sp", "out"] = setting(
        "pv", "The value of the loop that the parameters follow"
    )
    signal: MeasurementSettings | None = setting(None, "A signal that they follow, instead of `on`")
    at: list[Number] = setting(
        ..., "The operating points, in rising order", min_length=2, max_length=100
    )
    values: dict[str, list[Any]] = setting(
        ...,
        "For each parameter, its values at those points. They are interpolated between the "
        "points, and are flat beyond them",
        min_length=1,
    )

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if any(a >= b for a, b in pairwise(self.at)):
            reject("at", "must rise from each point to the next")
        for key, values in self.values.items():
            if len(values) != len(self.at):
                reject(("values", key), f"needs {len(self.at)} values, one for each of `at`")
        return self

    def columns(self, parameters: ParameterModel) -> dict[str, list[float]]:
        """Return each parameter's values by attribute name, validated as the law would."""
        fields = type(parameters).model_fields
        names = {f.alias or name: name for name, f in fields.items() if f.annotation is float}
        columns = {}
        for key, values in self.values.items():
            where = "schedule", "values", key
            if not (name := names.get(key)):
                reject(where, f"is no number of this law; {suggest(key, names)}")
            try:
                columns[name] = [getattr(revised(parameters, key, v), name) for v in values]
            except Refusal as refusal:
                reject(where, str(refusal))
        return columns


def interpolate(at: list[float], columns: dict[str, list[float]], point: float) -> dict[str, float]:
    """Return each value at `point`: linear between the points, and flat beyond them."""
    index = min(max(bisect_right(at, point), 1), len(at) - 1)
    span = Span(at[index - 1], at[index])
    share = (span.clamp(point) - span.low) / span.width
    return {name: v[index - 1] + share * (v[index] - v[index - 1]) for name, v in columns.items()}
