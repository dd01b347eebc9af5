"""The equations and the parameters of the built-in laws and plant models."""

import inspect
from collections.abc import Iterable
from typing import Any

from docs.tables.keys import parameter_table
from docs.tables.markdown import table
from plant_emulator.models.catalogue import MODELS
from plant_emulator.models.model import Model
from plcsvc.control.catalogue import LAWS
from plcsvc.control.law import Law
from plcsvc.core.plugins import find_class


def law(name: str, shown_under: str = "") -> str:
    shared = find_class((), shown_under, LAWS, Law).Parameters.model_fields if shown_under else ()
    return equations_and_parameters(find_class((), name, LAWS, Law), shared)


def model(name: str) -> str:
    cls = find_class((), name, MODELS, Model)
    if not hasattr(cls, "states"):  # its signals depend on its parameters
        return equations_and_parameters(cls)
    rows = [
        (f"`{name}`", role, signal.unit, signal.description)
        for role, signals in (("input", cls.inputs), ("output", cls.outputs))
        for name, signal in signals.items()
    ]
    signals = table(("Signal", "Is", "Unit", "Meaning"), rows)
    return f"{equations_and_parameters(cls)}\n\n{signals}"


def equations_and_parameters(cls: Any, leave_out: Iterable[str] = ()) -> str:
    return f"```text\n{inspect.getdoc(cls)}\n```\n\n{parameter_table(cls.Parameters, leave_out)}"
