"""The `[device.NAME]` table of an OPC UA server."""

from typing import Any, Self

from pydantic import Field, model_validator

from plcsvc.blocks.device.settings import DeviceSettings
from plcsvc.core.duration import Duration
from plcsvc.core.settings import match_name, reject
from plcsvc.host.endpoint import Endpoint
from plcsvc.security.settings import Security


class OpcUaSettings(DeviceSettings):
    endpoint: Endpoint
    connect_timeout: Duration = Field(10.0, gt=0, le=600)
    security: Security = "none"
    user: str | None = None
    password_env: str | None = None
    password_file: str | None = None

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
