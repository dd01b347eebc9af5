"""The framing of a short message on a channel with no security (OPC 10000-6, 6.7.2).

Such a message is a fixed header and its body. asyncua takes as long over that as over the rest of
a small scan, so it is left only the messages that are long, signed, or in any way unusual.
"""

from struct import Struct
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer

# It has a type, a size, and the numbers of the channel, its token, the chunk and the request.
_HEADER = Struct("<4sIIIII")
_WHOLE_MESSAGE = b"MSGF"
_LAST_NUMBER = 2**32 - 1024  # From here on, asyncua decides where the numbers start again.


class Chunks:
    """It keeps the counts of asyncua's `protocol`, so that either may take the next message."""

    def __init__(self, protocol: Any, most_bytes: float) -> None:
        self._protocol, self._channel = protocol, protocol._connection
        self._longest = 0.0
        if self._channel.security_policy.Mode == ua.MessageSecurityMode.None_:
            self._longest = min(self._channel._limits.max_send_buffer - _HEADER.size, most_bytes)
            self._receive_any, protocol.data_received = protocol.data_received, self._receive

    def framed(self, body: bytes, request: int) -> bytes:
        channel = self._channel
        if len(body) > self._longest or channel._sequence_number >= _LAST_NUMBER:
            return bytes(channel.message_to_binary(body, request_id=request))
        channel._sequence_number += 1
        token, size = channel.security_token, _HEADER.size + len(body)
        numbers = token.ChannelId, token.TokenId, channel._sequence_number, request
        return _HEADER.pack(_WHOLE_MESSAGE, size, *numbers) + body

    def _receive(self, data: bytes) -> None:
        protocol, channel = self._protocol, self._channel
        is_amid_another = protocol.receive_buffer or channel._incoming_parts
        if _HEADER.size <= len(data) <= channel._limits.max_recv_buffer and not is_amid_another:
            *header, request = _HEADER.unpack_from(data)
            token, number = channel.security_token, (channel._peer_sequence_number or 0) + 1
            usual = [_WHOLE_MESSAGE, len(data), token.ChannelId, token.TokenId, number]
            if header == usual and request in protocol._callbackmap:
                channel._peer_sequence_number = number
                protocol._call_callback(request, Buffer(data[_HEADER.size :]))
                return
        self._receive_any(data)
