import re
import tomllib

import pytest

from docs.generate import PAGES, regenerate
from plant_emulator.models.catalogue import MODELS
from plcsvc.control.catalogue import LAWS
from tests import manual
from tests.manual import ROOT, Page
from tests.rig import Rig, equipment, signal, unit_table


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_generated_tables_are_current(page):
    assert regenerate(page.read_text()) == page.read_text(), "run `make docs`"


def test_every_law_and_model_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    assert all(f"<!-- law {name} " in text for name in LAWS)
    assert all(f"<!-- model {name} -->" in text for name in MODELS.keys() - {"fmu"})


def test_the_index_links_every_page():
    index = Page(ROOT / "docs/index.md")
    linked = {path for path, _ in index.links}
    assert set((ROOT / "docs").rglob("*.md")) - linked == {index.path}


@pytest.mark.parametrize("page", manual.PAGES, ids=str)
def test_every_link_and_anchor_leads_somewhere(page):
    assert page.broken_links() == []


def test_a_missing_page_picture_or_heading_is_a_broken_link(tmp_path):
    (tmp_path / "a.md").write_text(
        "# The `run` command, again\n## Keys\n## Keys\n```sh\n# Comment\n```\n"
        "[good](#the-run-command-again) [good](a.md#keys-1) [good](https://example.com/b.md)\n"
        "[bad](b.md) ![bad](c.png) [bad](#comment)\n\n| In a table |\n|---|\n| [bad](#keys-2) |\n"
    )
    broken = ["b.md", "c.png", "a.md#comment", "a.md#keys-2"]
    assert Page(tmp_path / "a.md").broken_links() == [f"{tmp_path}/{each}" for each in broken]


def test_no_page_installs_plcsvc_by_its_name():
    """It is on no package index, so that name would fetch nothing, or somebody else's code."""
    by_name = re.compile(r"""pipx? install (-\S+ )*['"]?plcsvc(\[\w+])?(?!\S* ?@|[\w/\[-])""")
    assert [str(page) for page in manual.PAGES if by_name.search(page.path.read_text())] == []


def test_the_example_law_controls(tmp_path, monkeypatch):
    code = re.search(
        r"```python\n(.*?)```", (ROOT / "docs/how-to/write-a-law.md").read_text(), re.DOTALL
    )[1]
    (tmp_path / "mylaws.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    rig = Rig(law={"type": "mylaws:VelocityPi", "kp": 2})
    rig.control(100)
    assert rig["PV"] == pytest.approx(50, abs=0.05)


def test_the_example_program_alternates_its_pumps(tmp_path, monkeypatch):
    code, keys = re.findall(
        r"```(?:python|toml)\n(.*?)```",
        (ROOT / "docs/reference/programs.md").read_text(),
        re.DOTALL,
    )
    (tmp_path / "pumps.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    motors = {"M101": equipment("u"), "M102": equipment("v")}
    table = unit_table(signal={"LI101": {"input": signal("y")}}, motor=motors)
    rig, seen = Rig(table | tomllib.loads(keys), nodes={"v": 0}), []
    for rig.nodes["y"] in (78, 50, 10, 78):
        seen.append((rig.scan(30), rig.nodes["v"]))
    assert seen == [(1, 0), (1, 0), (0, 0), (0, 1)]
