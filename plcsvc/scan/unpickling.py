"""Unpickling blocks whose users' classes may no longer import, as when a data file has gone."""

import pickle
from io import BytesIO
from typing import Any

from plcsvc.control.law import Learner
from plcsvc.core.errors import describe
from plcsvc.core.parameters import ParameterModel


class _NoParameters(ParameterModel):
    def __setstate__(self, state: object) -> None:
        pass


class _StandIn(Learner):
    """A class in place of a user's. It is a Learner, so that a loop keeps what a law has learned.

    Laws and programs are never made from it. Its only instances stand for their parameters.
    """

    def __new__(cls, *_: object) -> Any:
        return _NoParameters()


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes | bytearray, unloadable: dict[str, str]) -> None:
        super().__init__(BytesIO(data))
        self._unloadable = unloadable

    def find_class(self, module: str, name: str) -> Any:
        try:
            return super().find_class(module, name)
        except (Exception, SystemExit) as error:
            why = f"{module}:{name} cannot be loaded: {describe(error)}"
            self._unloadable[f"{module}:{name}"] = why
            return type(name, (_StandIn,), {"__module__": module})


def unpickle(data: bytes | bytearray, unloadable: dict[str, str]) -> Any:
    """Return the object. Each class that needed a stand-in goes in `unloadable`, with the cause."""
    return _Unpickler(data, unloadable).load()
