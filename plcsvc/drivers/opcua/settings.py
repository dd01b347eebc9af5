"""The `[device.NAME]` table of an OPC UA server, and the keys of its signals."""

from typing import Any, Self

from pydantic import model_validator

from plcsvc.blocks.device.settings import DeviceSettings
from plcsvc.core.duration import Duration
from plcsvc.core.protocol_keys import ProtocolKeys
from plcsvc.core.settings import match_name, reject, setting
from plcsvc.host.endpoint import Endpoint
from plcsvc.security.settings import Security


class OpcUaKeys(ProtocolKeys):
    index: int | None = setting(None, "OPC UA only: one element of an array, counted from 0", ge=0)
    member: str | None = setting(
        None,
        'OPC UA only: one member of a structure, such as "Zones[2].Power"',
        min_length=1,
        max_length=500,
    )

    def suffix(self) -> str:
        element = "" if self.index is None else f"[{self.index}]"
        return f"{element}.{self.member}" if self.member else element


class OpcUaSettings(DeviceSettings):
    endpoint: Endpoint = setting(..., 'The server\'s address: "opc.tcp://HOST:PORT"')
    connect_timeout: Duration = setting(
        10.0,
        "How long each step of connecting may take. Small PLCs need seconds for a secure handshake",
        gt=0,
        le=600,
    )
    security: Security = setting(
        "none",
        "Whether messages are signed, or signed and encrypted. The strongest policy on offer is "
        "used",
    )
    user: str | None = setting(
        None, "The name to log in with. It needs either `password_env` or `password_file`"
    )
    password_env: str | None = setting(None, "The environment variable that holds the password")
    password_file: str | None = setting(None, "The file that holds the password")

    @model_validator(mode="before")
    @classmethod
    def _holds_no_secret(cls, table: Any) -> Any:
        if isinstance(table, dict) and (key := match_name("password", table)):
            reject(key, "does not belong in this file; use password_env or password_file")
        return table

    @model_validator(mode="after")
    def _has_one_password(self) -> Self:
        if bool(self.user) != bool(self.password_env) + bool(self.password_file):
            reject("user", "goes with exactly one of password_env and password_file")
        return self
