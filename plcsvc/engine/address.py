"""Where a signal is. The engine takes `node` as text: only the device's driver understands it."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from plcsvc.core.settings import Number, Settings, reject, setting
from plcsvc.engine.expression import ExpressionText, parse

# A number is let through, so that the driver can explain how such an address is written.
Node = Annotated[str, Field(coerce_numbers_to_str=True), AfterValidator(str.strip)]


class SignalKeys(Settings):
    """What any signal may say beside its node. A driver refuses those that it has no use for."""

    index: int | None = setting(None, "OPC UA only: one element of an array, counted from 0", ge=0)
    member: str | None = setting(
        None,
        'OPC UA only: one member of a structure, such as "Zones[2].Power"',
        min_length=1,
        max_length=500,
    )
    bit: int | None = setting(
        None,
        "One bit of an integer, counted from 0. An output's bit needs Modbus function 22",
        ge=0,
        le=63,
    )
    byte_order: Literal["ABCD", "CDAB", "BADC", "DCBA"] | None = setting(
        None, "Modbus only: the order of this value's bytes", otherwise="the device's"
    )
    bad_values: tuple[Number, ...] = setting(
        (),
        'Readings that mean "no reading", such as [32767]. They are compared before scaling. An '
        "input is then bad, and an output has no value",
        max_length=100,
    )

    def signal_keys(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in SignalKeys.model_fields}


class Address(SignalKeys):
    """A node of a device."""

    device: str = setting(..., "The name of a `[device.NAME]` table")
    node: Node = setting(
        ..., 'An OPC UA NodeId such as "ns=2;s=R1.y", or a Modbus address such as "input:3:int16"'
    )

    def __str__(self) -> str:
        index, bit = (
            f"[{self.index}]" * (self.index is not None),
            f" bit {self.bit}" * (self.bit is not None),
        )
        return f"{self.node}{index}{f'.{self.member}' * bool(self.member)}{bit}"

    @property
    def place(self) -> str:
        """The device and the node, as retained state names them."""
        return f"{self.device} {self}"


def node_of(place: str) -> str:
    """An address's `place` without its device, which a file may have renamed."""
    return place.partition(" ")[2]


class Source(Address):
    """Where an input comes from: a device's node, any block's tag, or an expression of tags."""

    device: str = setting(
        "",
        "The name of a `[device.NAME]` table. Give it with `node`, or give `tag` or "
        "`expression` instead",
    )
    node: Node = setting(
        "", 'An OPC UA NodeId such as "ns=2;s=R1.y", or a Modbus address such as "input:3:int16"'
    )
    tag: str = setting("", 'A tag of any block, such as "TIC101.PV"')
    expression: ExpressionText = setting("", 'A calculation on tags, such as "FI101.PV + FI102.PV"')

    @model_validator(mode="after")
    def _is_one_of_the_three(self) -> Self:
        if self.is_on_a_device:
            for key in ("device", "node"):
                if key not in self.model_fields_set:
                    reject(
                        key, "is required; add it, or give a `tag` instead of `device` and `node`"
                    )
            return self
        given, others = ("tag", ()) if self.tag else ("expression", ("bit", "bad_values"))
        for key in ("device", "node", "index", "member", "byte_order", "expression", *others):
            if key in self.model_fields_set and key != given:
                reject(key, f"has no meaning beside `{given}`; keep one")
        return self

    @property
    def is_on_a_device(self) -> bool:
        return not (self.tag or self.expression)

    @property
    def tags(self) -> tuple[str, ...]:
        """Those that it reads."""
        return parse(self.expression).tags if self.expression else (self.tag,) * bool(self.tag)

    def __str__(self) -> str:
        return self.tag or self.expression or super().__str__()
