"""Ratio control: in Cascade, SP is a multiple of a flow that the loop does not control."""

from collections.abc import Iterator
from typing import Self

from pydantic import model_validator

from plcsvc.core.settings import Range, setting
from plcsvc.core.table import Point, attribute
from plcsvc.core.tags import Kind, Role, Tag
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.measurement import Measurement
from plcsvc.parts.signals import MeasurementSettings, require_inside


class RatioSettings(MeasurementSettings):
    ratio: float = setting(..., "SP is `ratio` × the flow + `bias`")
    limits: Range = setting(..., "The operator may set the ratio within these")
    bias: float = setting(0.0, "Added to SP")

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        require_inside("ratio", self.ratio, self.limits, "limits")
        return self


class Ratio:
    def __init__(self, settings: RatioSettings, wiring: Wiring) -> None:
        self._settings = settings
        self.wild = Measurement(settings, wiring)
        self.ratio = settings.ratio

    @property
    def setpoint(self) -> float:
        return self.ratio * self.wild.value + self._settings.bias

    def points(self) -> Iterator[Point]:
        about, limits = "SP per unit of WildFlow", self._settings.limits
        tag = Tag("Ratio", Kind.DOUBLE, about, range=limits, writer=Role.OPERATOR, retained=True)
        yield attribute(tag, self, "ratio")
        yield self.wild.point("WildFlow", "The flow that SP follows in Cascade")
