"""Where a signal is. The engine takes `node` as text: only the device's driver understands it."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from plcsvc.core.settings import Settings, reject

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


class Source(Address):
    """Where an input comes from: a node of a device, or a tag of any block."""

    device: str = ""
    node: Node = ""
    tag: str = ""

    @model_validator(mode="after")
    def _is_one_or_the_other(self) -> Self:
        for key in ("device", "node", "index"):
            if self.tag and key in self.model_fields_set:
                reject(key, "has no meaning beside `tag`; keep one")
            if not self.tag and key != "index" and key not in self.model_fields_set:
                reject(key, "is required; add it, or give a `tag` instead of `device` and `node`")
        return self

    def __str__(self) -> str:
        return self.tag or super().__str__()
