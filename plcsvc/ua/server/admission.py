"""The services that need no session: discovery, and creating and activating one."""

import secrets
import uuid
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from plcsvc.security import certificates
from plcsvc.security.authenticator import Login
from plcsvc.security.pki import Pki
from plcsvc.ua.nodes import node_id
from plcsvc.ua.server.channel import Channel, Request
from plcsvc.ua.server.endpoints import TRANSPORT
from plcsvc.ua.server.session import Session, Shared
from plcsvc.ua.server.wire import UINT32, Fault, Status, array, encode, make

_SHORTEST_SESSION, _USUAL_SESSION, _LONGEST_SESSION = 5.0, 60.0, 600.0


async def get_endpoints(shared: Shared, request: Request, wanted: Any) -> bytes:
    if wanted.ProfileUris and TRANSPORT not in wanted.ProfileUris:
        return array([])
    offered = shared.endpoints.offered(wanted.EndpointUrl, request.channel.address)
    encoded = [struct_to_binary(endpoint) for endpoint in offered]
    while len(encoded) > 1 and not request.can_take(len(array(encoded))):
        del encoded[0]  # A client that cannot take them all gets the strongest.
    return array(encoded)


async def find_servers(shared: Shared, request: Request, wanted: Any) -> bytes:
    ours = shared.endpoints.application(wanted.EndpointUrl, request.channel.address)
    asked_for = not wanted.ServerUris or ours.ApplicationUri in wanted.ServerUris
    return array([struct_to_binary(ours)] * asked_for)


async def create_session(shared: Shared, request: Request, wanted: Any) -> bytes:
    channel, endpoints, signature = request.channel, shared.endpoints, ua.SignatureData()
    if endpoints.secured:
        _check_application(channel, wanted, endpoints.security.pki)
        proof = channel.policy.peer_certificate + wanted.ClientNonce
        signed = channel.policy.asymmetric_cryptography.signature(proof)
        signature = make(ua.SignatureData, channel.policy.AsymmetricSignatureURI, signed)
    _make_room(shared)
    asked = wanted.RequestedSessionTimeout / 1000
    timeout = min(max(asked, _SHORTEST_SESSION), _LONGEST_SESSION) if asked > 0 else _USUAL_SESSION
    session = Session(shared, request, wanted, timeout)
    result = make(
        ua.CreateSessionResult,
        SessionId=node_id(uuid.uuid4(), 1),
        AuthenticationToken=session.token,
        RevisedSessionTimeout=timeout * 1000,
        ServerNonce=session.nonce,
        ServerCertificate=endpoints.certificate,
        ServerEndpoints=endpoints.offered(wanted.EndpointUrl, channel.address),
        ServerSignature=signature,
        MaxRequestMessageSize=shared.limits.message_size,
    )
    if not request.can_take(len(struct_to_binary(result))):
        for endpoint in result.ServerEndpoints:  # The standard lets these be left out here.
            endpoint.ServerCertificate = None
    return struct_to_binary(result)


async def activate_session(shared: Shared, request: Request, wanted: Any) -> bytes:
    channel, session = request.channel, shared.sessions.get(request.header.AuthenticationToken)
    if session is None:
        raise Fault(Status.BadSessionIdInvalid)
    if session.certificate != channel.certificate:
        raise Fault(Status.BadSecurityChecksFailed)
    if channel.certificate:
        proof = channel.policy.host_certificate + session.nonce
        try:
            channel.policy.asymmetric_cryptography.verify(proof, wanted.ClientSignature.Signature)
        except Exception:
            raise Fault(Status.BadApplicationSignatureInvalid) from None
    login = await _log_in(session, channel, wanted.UserIdentityToken)
    if session.token not in shared.sessions:
        raise Fault(Status.BadSessionClosed)
    if channel is not session.channel and (not session.login or session.login.name != login.name):
        raise Fault(Status.BadIdentityChangeNotSupported)
    session.login, session.nonce = login, secrets.token_bytes(32)
    session.move_to(channel)
    channel.allow_full_messages()
    return encode(ua.ActivateSessionResult, session.nonce)


def _check_application(channel: Channel, wanted: Any, pki: Pki) -> None:
    if channel.certificate is None:
        raise Fault(Status.BadSecurityPolicyRejected)
    same = (wanted.ClientCertificate or b"").startswith(channel.policy.peer_certificate)
    if not same or not pki.trusts(channel.certificate):
        raise Fault(Status.BadSecurityChecksFailed)
    if certificates.uri(channel.certificate) != wanted.ClientDescription.ApplicationUri:
        raise Fault(Status.BadCertificateUriInvalid)
    if len(wanted.ClientNonce or b"") < 32:
        raise Fault(Status.BadNonceInvalid)


def _make_room(shared: Shared) -> None:
    """Neither clients that never log in nor those that have gone may keep others out."""
    if len(shared.sessions) >= shared.limits.sessions:
        spare = [s for s in shared.sessions.values() if not (s.login and s.channel)]
        if not spare:
            raise Fault(Status.BadTooManySessions)
        # One that never logged in has been granted nothing, and goes first.
        min(spare, key=lambda each: (bool(each.login), each.heard)).close(with_subscriptions=False)


async def _log_in(session: Session, channel: Channel, token: Any) -> Login:
    authenticator = session.shared.endpoints.security.authenticator
    if isinstance(token, ua.UserNameIdentityToken):
        password = _password(token, channel, session.nonce)
        if login := await authenticator.log_in(channel.host, token.UserName or "", password):
            return login
        raise Fault(Status.BadUserAccessDenied)
    absent = isinstance(token, ua.ExtensionObject) and token.TypeId.is_null()
    if not (absent or isinstance(token, ua.AnonymousIdentityToken)):
        raise Fault(Status.BadIdentityTokenInvalid)
    if authenticator.anonymous_role is None:
        raise Fault(Status.BadIdentityTokenRejected)
    return Login(channel.host)


def _password(token: ua.UserNameIdentityToken, channel: Channel, nonce: bytes) -> str:
    secret: bytes = token.Password or b""
    if token.EncryptionAlgorithm:
        try:
            secret = channel.policy.asymmetric_cryptography.decrypt(secret)
            secret = secret[4 : 4 + UINT32.unpack(secret[:4])[0]]
        except Exception:
            raise Fault(Status.BadIdentityTokenInvalid) from None
        if not secret.endswith(nonce):  # a replay
            raise Fault(Status.BadIdentityTokenInvalid)
        secret = secret.removesuffix(nonce)
    elif secret and channel.policy.Mode == ua.MessageSecurityMode.Sign:
        raise Fault(Status.BadIdentityTokenInvalid)
    return secret.decode(errors="replace")
