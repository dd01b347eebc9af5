"""The `[web]` table."""

from typing import Self

from pydantic import Field, model_validator

from plcsvc.core.settings import Settings, reject
from plcsvc.host.endpoint import ListenAddress, is_loopback
from plcsvc.security.settings import Anonymous, HostName, require_both


class WebSettings(Settings):
    listen: ListenAddress = "127.0.0.1:8080"
    certificate: str | None = None
    private_key: str | None = None
    insecure: bool = False
    anonymous: Anonymous | None = None
    hostnames: list[HostName] = Field(default_factory=list, max_length=100)
    graphics: list[str] = Field(default_factory=list, max_length=100)
    connections: int = Field(200, ge=10, le=10_000)

    @property
    def url(self) -> str:
        return f"{'https' if self.certificate else 'http'}://{self.listen}"

    @model_validator(mode="after")
    def _is_not_open_by_accident(self) -> Self:
        require_both(self, "certificate", "private_key")
        if not (self.certificate or self.insecure or is_loopback(self.url)):
            reject(
                "listen",
                f"anyone who can reach {self.listen} could write every tag; use 127.0.0.1, add "
                "`certificate` and `private_key`, or accept that with insecure = true here",
            )
        return self
