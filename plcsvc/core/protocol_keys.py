"""How a driver adds keys of its own to the table of every signal.

A signal's table is read before its device is known, so it accepts the keys of every protocol.
`plcsvc.config.wiring` later refuses those that the device's driver does not list.
"""

from functools import cache
from typing import Any, Self

from pydantic import model_validator
from pydantic.fields import FieldInfo

from plcsvc.core.settings import Settings

_DECLARED_BY: dict[str, type["ProtocolKeys"]] = {}


class ProtocolKeys(Settings):
    """Optional keys that a driver adds to its signals. A subclass declares them."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if taken := _DECLARED_BY.keys() & cls.file_keys():
            raise TypeError(f"another driver declares `{min(taken)}`; share its class, or rename")
        _DECLARED_BY.update(dict.fromkeys(cls.file_keys(), cls))

    @classmethod
    def of(cls, signal: "SignalTable") -> Self:
        """Return what the signal gives for these keys, or else their defaults."""
        for each in signal.protocol_keys:
            if type(each) is cls:
                return each
        return cls._defaults()

    @classmethod
    @cache
    def _defaults(cls) -> Self:
        return cls()

    def suffix(self) -> str:
        """Return what follows the node in messages and in the stored `place`."""
        return ""


class SignalTable(Settings):
    """A table that accepts the protocols' keys beside its own."""

    protocol_keys: tuple[ProtocolKeys, ...] = ()  # one for each class with a key that is given

    @classmethod
    def file_keys(cls) -> dict[str, FieldInfo]:
        keys = super().file_keys() | {k: each.file_keys()[k] for k, each in _DECLARED_BY.items()}
        del keys["protocol_keys"]
        return keys

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, table: Any) -> Any:
        if not isinstance(table := super()._tidy(table), dict):  # type: ignore[operator]
            return table
        given: dict[type[ProtocolKeys], dict[str, Any]] = {}
        for key in filter(table.__contains__, _DECLARED_BY):
            given.setdefault(_DECLARED_BY[key], {})[key] = table.pop(key)
        return table | {"protocol_keys": [kind(**keys) for kind, keys in given.items()]}

    def gives(self, key: str) -> bool:
        return any(key in table.model_fields_set for table in (self, *self.protocol_keys))
