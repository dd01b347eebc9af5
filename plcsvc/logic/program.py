"""The contract between the service and a user's own program."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

from plcsvc.core.parameters import ParameterModel


class Tags(Protocol):
    """Every tag of the controller file, by its full name."""

    def __getitem__(self, name: str) -> Any:
        """Its value, or what this scan has written to it. One that is not Good ends the scan."""

    def __setitem__(self, name: str, value: Any) -> None:
        """It must be among the program's `writes`. It takes effect when the scan has returned."""

    def is_good(self, name: str) -> bool:
        """For a program that can do without a bad signal."""


class Program(ABC):
    """Logic that runs in every scan.

    Its attributes are its state, which is retained, unless their names begin with an underscore.
    Give them their first values in the class or in `__init__`, and each is a tag too.
    """

    class Parameters(ParameterModel):
        """Subclass to declare further keys of the program's table, which are also tags."""

    def __init__(self, parameters: Any) -> None:
        self.parameters = parameters  # It is replaced when an engineer writes one.

    @abstractmethod
    def scan(self, tags: Tags, dt: float) -> None:
        """`dt` is the process time since the last scan, in seconds."""
