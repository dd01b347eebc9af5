"""The plant file's `[modbus]` table."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import PlainValidator, field_validator, model_validator

from plcsvc.core.settings import Range, Scale, Settings, reject, setting
from plcsvc.drivers.modbus.nodes import ByteOrder, ModbusNode
from plcsvc.host.endpoint import ListenAddress, is_loopback


class MapEntry(Settings):
    node: Annotated[ModbusNode, PlainValidator(lambda text: ModbusNode.parse(str(text)))] = setting(
        ..., 'The Modbus address, such as "holding:0:float32"'
    )
    raw: Scale | None = setting(None, "What the two ends of `range` are called on the wire")
    range: Range | None = setting(
        None, "The two ends of the scale, in the tag's unit. It goes with `raw`"
    )
    unit_id: int | None = setting(
        None, "The unit that has this node", otherwise="that of `[modbus]`", ge=0, le=255
    )
    byte_order: ByteOrder | None = setting(
        None, "The order of this value's bytes", otherwise="that of `[modbus]`"
    )
    bad_value: float | None = setting(
        None, "What is read while the tag is not Good", otherwise="exception 4"
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if (self.raw is None) != (self.range is None):
            reject(
                "range" if self.raw else "raw", "is required, since `raw` and `range` go together"
            )
        if self.bad_value is not None and not self.node.limits.holds(self.bad_value):
            reject("bad_value", f"must lie within {self.node.limits}")
        return self


class FaceSettings(Settings):
    listen: ListenAddress = setting(
        "127.0.0.1:5020",
        "HOST:PORT of the server. Modbus has no login, so an address other than loopback needs "
        "`insecure`",
    )
    insecure: bool = setting(False, "Allow an address other than loopback, as `--insecure` does")
    unit_id: int = setting(1, "The unit's address", ge=0, le=255)
    byte_order: ByteOrder = setting(
        "ABCD", "The order of a value's bytes, where A is the most significant"
    )
    map: dict[str, MapEntry] = setting(
        ...,
        "The node of each tag that is served. It may be any tag that is not text. Whoever "
        "connects may write it, as an engineer",
        min_length=1,
    )

    @property
    def url(self) -> str:
        return f"modbus+tcp://{self.listen}"

    @field_validator("map", mode="before")
    @classmethod
    def _flatten(cls, table: Any) -> Any:
        return dict(_entries(table, "")) if isinstance(table, dict) else table

    @model_validator(mode="after")
    def _is_not_open_by_accident(self) -> Self:
        if not (self.insecure or is_loopback(self.url)):
            reject(
                "listen",
                f"Modbus has no login, so anyone who can reach {self.listen} could write the "
                "plant; use 127.0.0.1, or accept that with insecure = true in this table",
            )
        return self


def _entries(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted R1.u as nested tables. A bare node stands for a whole entry."""
    for key, value in table.items():
        if not isinstance(value, dict):
            yield prefix + key, {"node": value}
        elif "." in key or "node" in map(str.lower, value):
            yield prefix + key, value
        else:
            yield from _entries(value, f"{prefix}{key}.")
