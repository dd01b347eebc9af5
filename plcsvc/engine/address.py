"""Where a signal is. The engine takes `node` as text: only the device's driver understands it."""

from typing import Annotated

from pydantic import AfterValidator, Field

from plcsvc.core.settings import Settings

Node = Annotated[str, AfterValidator(str.strip)]


class Address(Settings):
    """A node of a device."""

    device: str
    node: Node
    index: int | None = Field(None, ge=0)

    def __str__(self) -> str:
        return self.node if self.index is None else f"{self.node}[{self.index}]"

    @property
    def place(self) -> str:
        """The device and the node, as retained state names them."""
        return f"{self.device} {self}"
