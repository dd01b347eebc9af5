"""OPC UA NodeIds as text (OPC 10000-6, 5.3.1.10), checked without loading an OPC UA stack."""

import base64
import re
import uuid
from typing import NamedTuple

from plcsvc.core.errors import quote

_TEXT = re.compile(r"(?:(?i:ns)=(\d{1,5}); *|(?i:nsu)=([^;]+); *)?([isgbISGB])=(.+)")


class NodeId(NamedTuple):
    namespace: int | str  # an index, or a URI to look up on each connection
    identifier: int | str | uuid.UUID | bytes

    @classmethod
    def parse(cls, text: str) -> "NodeId":
        try:
            if match := _TEXT.fullmatch(text.strip()):
                index, uri, kind, identifier = match.groups()
                if int(index or 0) < 2**16:
                    return cls(uri or int(index or 0), _identifier(kind.lower(), identifier))
        except ValueError:
            pass
        raise ValueError(
            f"{quote(text)} is not a NodeId; "
            'write it like "ns=2;s=R1.y", "ns=3;i=1001" or "nsu=urn:plant-emulator;s=R1.y"'
        )


def _identifier(kind: str, text: str) -> int | str | uuid.UUID | bytes:
    match kind:
        case "s":
            return text
        case "g":
            return uuid.UUID(text)
        case "b":
            return base64.b64decode(text, validate=True)
    if not 0 <= int(text) < 2**32:
        raise ValueError(text)
    return int(text)
