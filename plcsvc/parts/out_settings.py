"""The table of an output that is under control: a loop's `out`, or a manipulated variable."""

from typing import Self

from pydantic import model_validator

from plcsvc.core.settings import Key, Range, Scale, reject, setting
from plcsvc.engine.address import Node, SignalKeys
from plcsvc.engine.ports import Target
from plcsvc.parts.signals import ActuatorSettings, Pulsed, Unit, require_inside


class OutSettings(SignalKeys, Pulsed):
    """OUT's scale, and where it goes unless `split` or `selector` has the actuators."""

    setpoint_of: str | None = setting(
        None, "Cascade: the loop whose setpoint this output is, instead of `device` and `node`"
    )
    ceiling_of: str | None = setting(
        None,
        "Override: the loop whose output may not rise above this one, instead of `device` and "
        "`node`",
    )
    floor_of: str | None = setting(
        None,
        "Override: the loop whose output may not fall below this one, instead of `device` and "
        "`node`",
    )
    device: str | None = setting(
        None,
        "The name of a `[device.NAME]` table. It is required with `node`, unless the output "
        "goes to another loop, a split or a selector",
    )
    node: Node | None = setting(
        None,
        'An OPC UA NodeId such as "ns=2;s=R1.u", or a Modbus address such as "holding:3:int16"',
    )
    range: Range = setting(..., "The two ends of the scale, in engineering units")
    unit: Unit = setting("", 'The engineering unit, such as "%"')
    raw: Scale | None = setting(
        None,
        "What the device calls the two ends of `range`, such as [4, 20]. It may run backwards",
        otherwise="`range`",
    )
    limits: Range | None = setting(None, "The output stays within these", otherwise="`range`")
    rate: float = setting(0.0, "The fastest change, per second. 0 is no limit", ge=0)
    safe: float | None = setting(
        None, 'Where the output goes in Off, and on a fault if `on_fault = "safe"`'
    )
    initial: float | None = setting(
        None, "Where the output starts if its node has no value, as with a node that cannot be read"
    )

    @model_validator(mode="after")
    def _within_range(self) -> Self:
        require_inside("limits", self.limits, self.range, "range")
        require_inside("safe", self.safe, self.range, "range")
        require_inside("initial", self.initial, self.range, "range")
        return self

    @property
    def target(self) -> Target | None:
        """The block and the inlet that the output goes to, or None if it goes to a device."""
        blocks = {"setpoint": self.setpoint_of, "ceiling": self.ceiling_of, "floor": self.floor_of}
        return next((Target(block, inlet) for inlet, block in blocks.items() if block), None)

    @property
    def actuator(self) -> ActuatorSettings:
        keys = ActuatorSettings.model_fields
        return ActuatorSettings.model_construct(**{key: getattr(self, key) for key in keys})

    def require_one_way(self, at: Key, *others: str) -> None:
        """Reject an output without exactly one destination. `others` are the parent table's."""
        links = [key for key in ("setpoint_of", "ceiling_of", "floor_of") if getattr(self, key)]
        ways = [*links, *others]
        if len(ways) > 1:
            reject(at, f"goes to both `{ways[0]}` and `{ways[1]}`; keep one")
        for key in ("device", "node", "raw", "cycle", *SignalKeys.file_keys()):
            if ways and self.gives(key):
                reject((*at, key), f"has no meaning beside `{ways[0]}`; remove it here")
            if not ways and key in ("device", "node") and getattr(self, key) is None:
                reject((*at, key), "is required; add it")
        if links and self.initial is not None:
            reject((*at, "initial"), f"has no meaning beside `{links[0]}`; remove it")
