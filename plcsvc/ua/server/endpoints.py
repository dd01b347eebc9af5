"""What the server says of itself, and the ways of connecting that it offers."""

from typing import Any

from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyFactory, SecurityPolicyNone

from plcsvc.host.endpoint import check_endpoint
from plcsvc.security import certificates
from plcsvc.security.setup import ServerSecurity
from plcsvc.ua.policies import MODES, POLICIES
from plcsvc.ua.server.wire import make

TRANSPORT = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary"


class Endpoints:
    def __init__(self, product: str, security: ServerSecurity) -> None:
        self.product, self.security = product, security
        self.secured = security.settings.security != "none"
        self.uri, self.certificate = f"urn:{product}:server", None
        # A channel with no security is always possible, for asking what the endpoints are.
        self.policies: list[Any] = []
        if self.secured:
            identity = security.pki.identity
            self.uri, self.certificate = certificates.uri(identity.certificate), identity.der
            self.policies = [
                SecurityPolicyFactory(policy, mode, *identity)  # type: ignore[no-untyped-call]
                for mode in MODES[security.settings.security]
                for policy in POLICIES
            ]

    def application(self, dialled: str | None, address: Any) -> ua.ApplicationDescription:
        return make(
            ua.ApplicationDescription,
            ApplicationUri=self.uri,
            ProductUri=f"urn:{self.product}",
            ApplicationName=ua.LocalizedText(self.product),
            ApplicationType=ua.ApplicationType.Server,
            DiscoveryUrls=[_url(dialled, address)],
        )

    def offered(self, dialled: str | None, address: Any) -> list[ua.EndpointDescription]:
        ways = [(factory.cls.URI, factory.mode) for factory in self.policies]
        ways = ways or [(SecurityPolicyNone.URI, ua.MessageSecurityMode.None_)]
        return [
            make(
                ua.EndpointDescription,
                _url(dialled, address),
                self.application(dialled, address),
                self.certificate,
                mode,
                policy,
                self._tokens(policy),
                TRANSPORT,
                level,
            )
            for level, (policy, mode) in enumerate(ways, start=self.secured)
        ]

    def _tokens(self, policy: str) -> list[ua.UserTokenPolicy]:
        kinds = [ua.UserTokenType.Anonymous] * (
            self.security.authenticator.anonymous_role is not None
        )
        return [
            make(ua.UserTokenPolicy, kind.name.lower(), kind, SecurityPolicyUri=policy)
            for kind in (*kinds, ua.UserTokenType.UserName)
        ]


def _url(dialled: str | None, address: Any) -> str:
    """The one that the client used, which is the only one known to pass its NAT or container."""
    try:
        return check_endpoint(dialled or "")
    except ValueError:
        host, port = address[:2]
        return f"opc.tcp://[{host}]:{port}" if ":" in host else f"opc.tcp://{host}:{port}"
