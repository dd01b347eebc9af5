"""Making sure that a request which has timed out is not delivered later."""

import asyncio
import fcntl
import os
import socket
import struct
import termios
from contextlib import suppress


def reset(transport: asyncio.Transport) -> None:
    """After an ordinary close the kernel would go on trying to deliver what it holds."""
    with suppress(OSError):
        at_once = struct.pack("ii", 1, 0)
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, at_once)
    transport.abort()


def has_unsent(transport: asyncio.Transport) -> bool:
    """Whether the other end has yet to acknowledge some of what was written."""
    with suppress(OSError, ValueError):
        queued = fcntl.ioctl(
            transport.get_extra_info("socket").fileno(), termios.TIOCOUTQ, bytes(4)
        )
        return any(queued) or bool(transport.get_write_buffer_size())
    return True


def why_unreachable(error: OSError) -> str:
    """To follow the name of an endpoint."""
    if isinstance(error, ConnectionRefusedError):
        return "refused the connection"
    if isinstance(error, ConnectionError):
        return "closed the connection"
    number = error.errno or 0
    return f"cannot be reached: {os.strerror(number) if number > 0 else error.strerror or error}"
