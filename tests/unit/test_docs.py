import re
import tomllib
from pathlib import Path

import pytest

from docs.generate import PAGES, regenerate
from plant_emulator.models.catalogue import MODELS
from plcsvc.control.catalogue import LAWS
from tests.rig import Rig, equipment, signal, unit_table

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_generated_tables_are_current(page):
    assert regenerate(page.read_text()) == page.read_text(), "run `make docs`"


def test_every_law_model_and_page_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    assert all(f"<!-- law {name} " in text for name in LAWS)
    assert all(f"<!-- model {name} -->" in text for name in MODELS.keys() - {"fmu"})
    readme = (ROOT / "README.md").read_text()
    assert all(f"({page.relative_to(ROOT)})" in readme for page in PAGES)


def test_the_example_law_controls(tmp_path, monkeypatch):
    code = re.search(
        r"```python\n(.*?)```", (ROOT / "docs/reference/laws.md").read_text(), re.DOTALL
    )[1]
    (tmp_path / "mylaws.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    rig = Rig(law={"type": "mylaws:VelocityPi", "kp": 2})
    rig.control(100)
    assert rig["PV"] == pytest.approx(50, abs=0.05)


def test_the_example_program_alternates_its_pumps(tmp_path, monkeypatch):
    code, keys = re.findall(
        r"```\w+\n(.*?)```", (ROOT / "docs/reference/programs.md").read_text(), re.DOTALL
    )
    (tmp_path / "pumps.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    motors = {"M101": equipment("u"), "M102": equipment("v")}
    table = unit_table(signal={"LI101": {"input": signal("y")}}, motor=motors)
    rig, seen = Rig(table | tomllib.loads(keys), nodes={"v": 0}), []
    for rig.nodes["y"] in (78, 50, 10, 78):
        seen.append((rig.scan(30), rig.nodes["v"]))
    assert seen == [(1, 0), (1, 0), (0, 0), (0, 1)]
