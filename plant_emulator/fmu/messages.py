"""What passes between the emulator and an FMU's process. There is an exchange in every step."""

import marshal
import socket
from typing import Any

PRINTED = "printed.txt"  # This file of the folder takes the FMU's log and its standard output.


class Line:
    """Plain values, each with its length in front."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection

    def send(self, message: Any) -> None:
        data = marshal.dumps(message)
        self._connection.sendall(len(data).to_bytes(4) + data)

    def receive(self) -> Any:
        """Only one is ever on its way. Raises EOFError if the other end has gone."""
        data = b""
        while len(data) < 4 + int.from_bytes(data[:4]):
            if not (more := self._connection.recv(2**16)):
                raise EOFError
            data += more
        return marshal.loads(data[4:])
