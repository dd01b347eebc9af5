"""The security policies and modes that we offer and accept. The deprecated ones are left out."""

from typing import Any

from asyncua import ua
from asyncua.crypto import security_policies as stock
from cryptography import x509

# From the weakest to the strongest.
POLICIES: tuple[Any, ...] = (
    stock.SecurityPolicyBasic256Sha256,
    stock.SecurityPolicyAes128Sha256RsaOaep,
    stock.SecurityPolicyAes256Sha256RsaPss,
)
MODES = {
    "none": (),
    "sign": (ua.MessageSecurityMode.Sign, ua.MessageSecurityMode.SignAndEncrypt),
    "encrypt": (ua.MessageSecurityMode.SignAndEncrypt,),
}


def first_of_chain(der: bytes) -> x509.Certificate:
    """A peer may append its issuers. A certificate's length is in its third and fourth bytes."""
    return x509.load_der_x509_certificate(der[: 4 + int.from_bytes(der[2:4])])
