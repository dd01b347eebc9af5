"""The security policies and modes that we offer and accept. The deprecated ones are left out."""

from typing import Any

from asyncua import ua
from asyncua.crypto import security_policies as stock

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
