"""The `[web]` table."""

from typing import Self

from pydantic import model_validator

from plcsvc.core.settings import Settings, reject, setting
from plcsvc.host.endpoint import ListenAddress, is_loopback
from plcsvc.security.settings import Anonymous, HostName, require_both


class WebSettings(Settings):
    listen: ListenAddress = setting(
        "127.0.0.1:8080",
        "HOST:PORT of the page. `plcsvc run --web HOST:PORT` overrides it, and `--web off` "
        "removes it",
    )
    certificate: str | None = setting(
        None,
        "A PEM file with the certificate for TLS. An address other than loopback needs TLS, or "
        "`insecure = true`",
    )
    private_key: str | None = setting(None, "A PEM file with the key of `certificate`")
    insecure: bool = setting(False, "Allow an address other than loopback without TLS")
    anonymous: Anonymous | None = setting(
        None,
        'The role of a visitor who has not logged in, or "none" to demand a login. The default '
        "follows the same rule as for OPC UA",
    )
    hostnames: list[HostName] = setting(
        list,
        "The names by which browsers reach the page, besides loopback and the machine's own",
        max_length=100,
    )
    graphics: list[str] = setting(list, "SVG files with pictures of the process", max_length=100)
    connections: int = setting(
        200,
        "Beyond this many, connections that have asked nothing are dropped, and then new ones "
        "get status 503",
        ge=10,
        le=10_000,
    )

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
