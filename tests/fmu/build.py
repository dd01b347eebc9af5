"""Builds our own FMU from lag.c."""

import shutil
import subprocess
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZipFile

import fmpy
from fmpy.fmi2 import FMU2Slave
from fmpy.fmi3 import FMU3Slave

from tests.system.harness import require

TUNABLE, FIXED = (f'causality="parameter" variability="{each}"' for each in ("tunable", "fixed"))
# Each has its name, its type under FMI 2, its role and what its type says.
VARIABLES = [
    ("u", "Real", 'causality="input"', 'start="0" unit="%" min="0" max="100"'),
    ("y", "Real", 'causality="output" initial="exact" description="Level"', 'start="0" unit="m"'),
    ("gain", "Real", TUNABLE, 'start="1"'),
    ("lag.time", "Real", FIXED, 'start="10" unit="s" min="0.01"'),
    ("on", "Boolean", 'causality="input" variability="discrete"', 'start="true"'),
    ("high", "Boolean", 'causality="output" variability="discrete"', ""),
    ("trouble", "Integer", TUNABLE, 'start="0"'),
]
CRASH, HANG, ASSERT, EXIT = 1, 2, 3, 4


def description(version):
    elements = []
    for number, (name, kind, role, typed) in enumerate(VARIABLES):
        named = f'name="{name}" valueReference="{number}" {role}'
        if version == 2:
            elements.append(f"<ScalarVariable {named}><{kind} {typed}/></ScalarVariable>")
        else:
            kind = {"Real": "Float64", "Integer": "Int32"}.get(kind, kind)
            elements.append(f"<{kind} {named} {typed}/>")
    token = "guid" if version == 2 else "instantiationToken"
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="{version}.0" modelName="lag" {token}="1">
<CoSimulation modelIdentifier="lag"/>
<ModelVariables>{"".join(elements)}</ModelVariables>
<ModelStructure/>
</fmiModelDescription>"""


@cache
def library():
    require(shutil.which("cc"), "a C compiler")
    with TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("lag.c"), Path(folder, "lag.so")
        # The standard wants every function to be there, and FMPy insists on it.
        names = [n for n in (*dir(FMU2Slave), *dir(FMU3Slave)) if n.startswith(("fmi2", "fmi3"))]
        (rest := Path(folder, "rest.c")).write_text(
            "".join(f"__attribute__((weak)) int {name}(void) {{ return 3; }}\n" for name in names)
        )
        subprocess.run(["cc", "-shared", "-fPIC", "-w", "-o", built, source, rest], check=True)
        return built.read_bytes()


def build_fmu(path, version=2, edit=lambda xml: xml, **members):
    """Each of `members` adds a file, or with None leaves one out."""
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    usual = {
        "modelDescription.xml": edit(description(version)),
        f"binaries/{platform}/lag.so": library(),
    }
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        for name, content in (usual | members).items():
            if content is not None:
                archive.writestr(name, content)
    return path
