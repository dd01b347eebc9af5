"""The plant file's `[modbus]` table."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, field_validator, model_validator

from plcsvc.core.settings import Range, Scale, Settings, reject
from plcsvc.drivers.modbus.nodes import ByteOrder, ModbusNode
from plcsvc.host.endpoint import ListenAddress, is_loopback


class MapEntry(Settings):
    node: Annotated[ModbusNode, PlainValidator(lambda text: ModbusNode.parse(str(text)))]
    raw: Scale | None = None
    range: Range | None = None
    unit_id: int | None = Field(None, ge=0, le=255)
    byte_order: ByteOrder | None = None
    bad_value: float | None = None  # It is read instead of an exception while the tag is not Good.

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
    listen: ListenAddress = "127.0.0.1:5020"
    insecure: bool = False
    unit_id: int = Field(1, ge=0, le=255)
    byte_order: ByteOrder = "ABCD"
    map: dict[str, MapEntry] = Field(min_length=1)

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
