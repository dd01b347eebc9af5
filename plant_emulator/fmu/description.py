"""What an FMU says about itself. Only its XML is read, so none of its code runs."""

import math
import re
from collections import Counter
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

from plant_emulator.fmu.archive import DESCRIPTION, checksum_of_description, names_in, opened
from plcsvc.core.emulator_names import RESERVED_NAMES
from plcsvc.core.errors import quote
from plcsvc.core.settings import LARGEST, Span

_AGAIN = "export it as an FMI 2 or FMI 3 FMU for co-simulation"
_FMI_1 = re.compile(rb"""fmiVersion\s*=\s*["']1""")
_NOT_NUMBERS = "String", "Binary"


class Variable(NamedTuple):
    name: str
    reference: int
    type: str  # as in the name of the FMI function that gets it, such as Float64
    description: str
    unit: str
    start: float | str | None
    lowest: float | None
    highest: float | None
    is_tunable: bool


class Description(NamedTuple):
    path: Path
    checksum: int
    version: int
    identifier: str
    token: str
    inputs: list[Variable]
    outputs: list[Variable]
    parameters: list[Variable]
    states: list[Variable]  # the other variables that take a start value
    step_size: float | None


def describe_fmu(path: Path) -> Description:
    """Read an FMU's description. Raises ValueError with the remedy."""
    try:
        import fmpy
    except ImportError:
        raise ValueError("FMUs need FMPy; install it with: pip install fmpy") from None
    with opened(path) as archive:
        model, names, checksum = _read(archive), names_in(archive), checksum_of_description(archive)
    if model.coSimulation is None:
        raise ValueError(f"has no solver, as with Model Exchange; {_AGAIN}")
    version, identifier = int(model.fmiVersion[0]), model.coSimulation.modelIdentifier
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    _require_binary(f"binaries/{platform}/{identifier}.so", names)
    roles: dict[str, list[Variable]] = {"input": [], "output": [], "parameter": [], "state": []}
    for variable in model.modelVariables:
        for role in _roles_of(variable):
            roles[role].append(_variable(variable, version))
    _require_signals(roles["input"], roles["output"])
    inputs, outputs, parameters, states = roles.values()
    step_size = _limit(model.defaultExperiment and model.defaultExperiment.stepSize)
    step_size = step_size if step_size and step_size > 0 else None
    return Description(
        path.resolve(),
        checksum,
        version,
        identifier,
        model.guid or "",
        inputs,
        outputs,
        parameters,
        states,
        step_size,
    )


def _read(archive: ZipFile) -> Any:
    from fmpy import read_model_description

    if DESCRIPTION not in archive.namelist():
        raise ValueError(f"has no {DESCRIPTION} at its top, so it is no FMU; {_AGAIN}")
    xml = archive.read(DESCRIPTION)
    if b"<!ENTITY" in xml.replace(b"\0", b""):
        raise ValueError(f"its {DESCRIPTION} declares entities, which no FMU needs; {_AGAIN}")
    if _FMI_1.search(xml):
        raise ValueError(f"is for FMI 1; {_AGAIN}")
    with ZipFile(alone := BytesIO(), "w") as copy:  # FMPy reads only from an archive or a path.
        copy.writestr(DESCRIPTION, xml)
    try:
        return read_model_description(alone, validate=False)
    except Exception as error:  # FMPy raises whatever a missing attribute happens to cause.
        raise ValueError(
            f"its {DESCRIPTION} is not valid ({quote(str(error))}); {_AGAIN}"
        ) from None


def _require_binary(sought: str, names: list[str]) -> None:
    if sought not in names:
        found = [name for name in names if name.endswith((".so", ".dll", ".dylib"))]
        has = ", ".join(map(quote, found[:5])) or "no library at all"
        raise ValueError(f"lacks {quote(sought)}, and has {has}; export it for this machine")


def _roles_of(variable: Any) -> list[str]:
    is_signal = variable.causality in ("input", "output")
    if variable.type == "Clock" or (is_signal and variable.dimensions):
        what = "a clock" if variable.type == "Clock" else "an array"
        raise ValueError(f"{quote(variable.name)} is {what}; export it with scalar signals only")
    if variable.dimensions or variable.type == "Binary" or not variable.name:
        return []
    if variable.causality == "parameter":
        return ["parameter"] if variable.start is not None else []
    if variable.type in _NOT_NUMBERS:
        return []
    can_start = variable.start is not None and variable.variability != "constant"
    is_state = can_start and variable.causality in ("local", "output")
    return [variable.causality] * is_signal + ["state"] * (
        is_state and variable.initial != "calculated"
    )


def _variable(variable: Any, version: int) -> Variable:
    def own_or_its_types(key: str) -> Any:
        return getattr(variable, key) or getattr(variable.declaredType, key, None)

    whole = "Integer" if version == 2 else "Int64"
    return Variable(
        variable.name,
        variable.valueReference,
        whole if variable.type == "Enumeration" else variable.type,
        " ".join((variable.description or "").split()),
        own_or_its_types("unit") or "",
        variable.start if variable.type == "String" else _number(variable.start),
        _limit(own_or_its_types("min")),
        _limit(own_or_its_types("max")),
        variable.variability == "tunable",
    )


def _number(text: object) -> float | None:
    """Exporters write huge numbers for infinity. Those become the largest that a tag may have."""
    try:
        number = float({"true": 1, "false": 0}.get(str(text), str(text)))
    except ValueError:
        return None
    return None if math.isnan(number) else Span(-LARGEST, LARGEST).clamp(number)


def _limit(text: object) -> float | None:
    number = _number(text)
    return None if number is None or abs(number) == LARGEST else number


def _require_signals(inputs: list[Variable], outputs: list[Variable]) -> None:
    if not outputs:
        raise ValueError("has no output; declare one in the model, and export it again")
    for name, count in Counter(variable.name for variable in (*inputs, *outputs)).items():
        if count > 1:
            raise ValueError(f"has {count} signals named {quote(name)}; export it again")
        if name.partition(".")[0] in RESERVED_NAMES:
            raise ValueError(
                f"every unit has tags named like its {quote(name)}; rename that signal"
            )
