"""The pytest plug-in. Every pytest run imports this, so it loads nothing until it is used."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from os import PathLike
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from plcsvc.lab.hil.handle import Handle


@pytest.fixture
def hil(request: pytest.FixtureRequest) -> "Iterator[Callable[..., Handle]]":
    """hil(plc, plant) starts a controller and an emulator in lockstep, for this test.

    Paths are relative to the test's file.
    """
    from plcsvc.lab.hil.handle import running

    with ExitStack() as stack:

        def start(
            plc: str | PathLike[str] = "plc.toml", plant: str | PathLike[str] = "plant.toml"
        ) -> "Handle":
            folder = request.path.parent
            return stack.enter_context(running(folder / plc, folder / plant))

        yield start
