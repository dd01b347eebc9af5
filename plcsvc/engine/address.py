"""Where a signal is. The engine takes `node` as text: only the device's driver understands it."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from plcsvc.core.protocol_keys import SignalTable
from plcsvc.core.settings import Number, reject, setting
from plcsvc.engine.expression import ExpressionText, parse

# A number is let through, so that the driver can explain how such an address is written.
Node = Annotated[str, Field(coerce_numbers_to_str=True), AfterValidator(str.strip)]


class SignalKeys(SignalTable):
    """What any signal may say beside its node."""

    bit: int | None = setting(
        None,
        "One bit of an integer, counted from 0. An output's bit needs Modbus function 22",
        ge=0,
        le=63,
    )
    bad_values: tuple[Number, ...] = setting(
        (),
        'Readings that mean "no reading", such as [32767]. They are compared before scaling. An '
        "input is then bad, and an output has no value",
        max_length=100,
    )

    def signal_keys(self) -> dict[str, Any]:
        """Return the keys that were given beside the node, as a file has them."""
        keys = self.model_dump(include={"bit", "bad_values"}, exclude_defaults=True)
        for each in self.protocol_keys:
            keys |= each.model_dump(exclude_unset=True, by_alias=True)
        return keys


class Address(SignalKeys):
    """A node of a device."""

    device: str = setting(..., "The name of a `[device.NAME]` table")
    node: Node = setting(
        ..., 'An OPC UA NodeId such as "ns=2;s=R1.y", or a Modbus address such as "input:3:int16"'
    )

    def __str__(self) -> str:
        suffix = "".join(each.suffix() for each in self.protocol_keys)
        return f"{self.node}{suffix}" + ("" if self.bit is None else f" bit {self.bit}")

    @property
    def place(self) -> str:
        """The device and the node, as retained state names them."""
        return f"{self.device} {self}"


def node_of(place: str) -> str:
    """Return an address's `place` without its device, which a file may have renamed."""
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
            for key in sorted({"device", "node"} - self.model_fields_set):
                reject(key, "is required; add it, or give a `tag` instead of `device` and `node`")
            return self
        given, *allowed = ("tag", "bit", "bad_values") if self.tag else ("expression",)
        for key in ("device", "node", "expression", *SignalKeys.file_keys()):
            if key not in (given, *allowed) and self.gives(key):
                reject(key, f"has no meaning beside `{given}`; keep one")
        return self

    @property
    def is_on_a_device(self) -> bool:
        return not (self.tag or self.expression)

    @property
    def tags(self) -> tuple[str, ...]:
        """The names of the tags that this input reads."""
        return parse(self.expression).tags if self.expression else (self.tag,) * bool(self.tag)

    def __str__(self) -> str:
        return self.tag or self.expression or super().__str__()
