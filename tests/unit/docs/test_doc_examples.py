"""Every ```toml example in the manual goes through the readers that a user's file goes through.

A block that begins with a comment such as `# plc.toml` is that file, and one that begins with
`# add to plc.toml` is appended to it. These must pass `plcsvc check`, and so must any other block
that lacks no key. The rest are fragments: they show their table headings, and only their missing
keys are forgiven. The files of `plcsvc init` stand in for those that a page names without showing.
"""

import re
import shutil
import sys
from importlib import invalidate_caches
from zipfile import ZipFile

import fmpy
import pytest
from pydantic import ValidationError

from plant_emulator.settings import PlantFile
from plcsvc.cli.check import check
from plcsvc.config.plc import plc_model
from plcsvc.core.errors import BadInput
from plcsvc.core.settings import explain
from plcsvc.files.demos import demo_folder
from plcsvc.files.document import Document
from plcsvc.lab.scenarios.scenario import ScenarioFile
from tests.fmu.build import description
from tests.manual import PAGES, Page

# Without its `type` or `model`, the other keys of a table could not be checked at all.
MISSING = re.compile(r"is required(?!: one of)")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    folder = shutil.copytree(demo_folder("cstr"), tmp_path / "reader")
    write_fmu(folder / "Tank.fmu")
    monkeypatch.syspath_prepend(folder)
    yield folder
    for module in folder.glob("*.py"):  # Another page may use the same name.
        sys.modules.pop(module.stem, None)


def write_fmu(path):
    """With the variables that the manual names. A check reads only the description."""
    xml = description(2)
    for ours, manuals in {"u": "valve", "y": "level", "gain": "tank.area"}.items():
        xml = xml.replace(f'name="{ours}"', f'name="{manuals}"')
    with ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", xml)
        archive.writestr(f"binaries/{fmpy.platform}/lag.so", "")


def write_modules(page, folder):
    """Python that has no file name gets the one by which the page's examples import it."""
    imported = re.findall(r'"(\w+):([A-Z]\w*)"', page.path.read_text())
    for block in (block for block in page.blocks if block.language == "python"):
        if not block.write_into(folder):
            for module, name in imported:
                if f"class {name}(" in block.text:
                    (folder / f"{module}.py").write_text(block.text)
    invalidate_caches()


def model_of(document):
    keys = document.table.keys()
    if keys & PlantFile.model_fields.keys():
        return PlantFile
    if keys & (ScenarioFile.model_fields.keys() - {"plc"}):
        return ScenarioFile
    return plc_model()


def check_example(block, folder):
    if path := block.write_into(folder):
        return check([path])
    (path := folder / "example.toml").write_text(block.text)
    document = Document.read(path)
    try:
        model_of(document).model_validate(document.table, context=document)
    except ValidationError as error:
        wrong = [f"{key}: {text}" for key, text in explain(error) if not MISSING.match(text)]
        if wrong:
            raise BadInput("\n".join(wrong)) from None
        return None
    return check([path])


def faults_of(page, folder):
    write_modules(page, folder)
    faults = []
    for block in (block for block in page.blocks if block.language == "toml"):
        try:
            check_example(block, folder)
        except BadInput as error:
            faults.append(f"line {block.line}: {error}")
    return faults


@pytest.mark.parametrize("page", [p for p in PAGES if "```toml" in p.path.read_text()], ids=str)
def test_every_example_is_valid(page, folder):
    assert faults_of(page, folder) == []


WHOLE = (demo_folder("fopdt") / "plc.toml").read_text().replace('graphics = ["unit.svg"]', "")
LAW = '[loop.A.controllers.main]\ntype = "pid"\nkp = 2'


@pytest.mark.parametrize(
    ("example", "right", "wrong", "fault"),
    [
        ("[loop.A]\nsp_rate = 1", "sp_rate", "sp_speed", "loop.A.sp_speed: unknown key"),
        ('[loop.A]\non_fault = "safe"', "safe", "stop", "'stop' is not a choice"),
        ('[valve.V]\nconfirm_time = "5s"', "5s", "soon", "valve.V.confirm_time"),
        ('[valve.V]\nconfirm_time = "5s"', "[valve.V]", "", "confirm_time: unknown key"),
        ("[loop.A]\npv.range = [0, 9]", "0, 9", "9, 0", "the wrong way round"),
        (LAW, "kp", "gain", "gain: unknown"),
        (LAW, 'type = "pid"', "", "type: is required"),
        ('[unit.R]\nmodel = "cstr"\nparameters.Da = 0.1', "Da", "Db", "Db: unknown"),
        ("[vary]\nseeds = [1, 9]", "1, 9", "9, 1", "must be the first and the last"),
        (WHOLE, "[device.plant]", "[device.rack]", "pv.device"),
        (f"# plc.toml\n{WHOLE}", 'scan = "100ms"', "", "plc.scan: is required"),
        ('# add to plc.toml\n[signal.S]\nexpression = "TIC101.PV > 1"', "PV", "VP", "TIC101.VP"),
    ],
    ids=lambda text: text[:20],
)
def test_a_wrong_key_or_value_is_found(folder, example, right, wrong, fault):
    def faults_with(text):
        (path := folder / "page.md").write_text(f"```toml\n{text}\n```\n")
        shutil.copy(demo_folder("cstr") / "plc.toml", folder)
        return faults_of(Page(path), folder)

    assert faults_with(example) == []
    assert fault in "".join(faults_with(example.replace(right, wrong)))
