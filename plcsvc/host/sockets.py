"""Sockets that deliver no request after its time, and that notice when their link has gone."""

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


def notice_a_dead_link(transport: asyncio.BaseTransport) -> None:
    """A pulled cable closes nothing, so the kernel probes, and gives up after half a minute."""
    options = {
        (socket.SOL_SOCKET, socket.SO_KEEPALIVE): 1,
        (socket.IPPROTO_TCP, socket.TCP_KEEPIDLE): 10,
        (socket.IPPROTO_TCP, socket.TCP_KEEPINTVL): 5,
        (socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT): 30_000,
    }
    with suppress(OSError):
        for (level, option), value in options.items():
            transport.get_extra_info("socket").setsockopt(level, option, value)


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
