"""The table of an output that is under control: a loop's `out`, or a manipulated variable."""

from typing import Self

from pydantic import Field, model_validator

from plcsvc.core.settings import Key, Range, Scale, reject
from plcsvc.engine.address import Node, SignalKeys
from plcsvc.engine.ports import Target
from plcsvc.parts.signals import ActuatorSettings, Pulsed, Unit, require_inside


class OutSettings(SignalKeys, Pulsed):
    """OUT's scale, and where it goes unless `split` or `selector` has the actuators."""

    setpoint_of: str | None = None
    ceiling_of: str | None = None
    floor_of: str | None = None
    device: str | None = None
    node: Node | None = None
    range: Range
    unit: Unit = ""
    raw: Scale | None = None
    limits: Range | None = None
    rate: float = Field(0.0, ge=0)
    safe: float | None = None
    initial: float | None = None

    @model_validator(mode="after")
    def _within_range(self) -> Self:
        require_inside("limits", self.limits, self.range, "range")
        require_inside("safe", self.safe, self.range, "range")
        require_inside("initial", self.initial, self.range, "range")
        return self

    @property
    def target(self) -> Target | None:
        """Where it goes, if not to a device."""
        blocks = {"setpoint": self.setpoint_of, "ceiling": self.ceiling_of, "floor": self.floor_of}
        return next((Target(block, inlet) for inlet, block in blocks.items() if block), None)

    @property
    def actuator(self) -> ActuatorSettings:
        keys = ActuatorSettings.model_fields
        return ActuatorSettings.model_construct(**{key: getattr(self, key) for key in keys})

    def require_one_way(self, at: Key, *others: str) -> None:
        """For a validator of the table that holds this one. `others` take the output as well."""
        links = [key for key in ("setpoint_of", "ceiling_of", "floor_of") if getattr(self, key)]
        ways = [*links, *others]
        if len(ways) > 1:
            reject(at, f"goes to both `{ways[0]}` and `{ways[1]}`; keep one")
        for key in ("device", "node", "raw", "cycle", *SignalKeys.model_fields):
            if ways and key in self.model_fields_set:
                reject((*at, key), f"has no meaning beside `{ways[0]}`; remove it here")
            if not ways and getattr(self, key) is None and key in ("device", "node"):
                reject((*at, key), "is required; add it")
        if links and self.initial is not None:
            reject((*at, "initial"), f"has no meaning beside `{links[0]}`; remove it")
