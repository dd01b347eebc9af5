import json
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from plcsvc.cli.app import app
from plcsvc.files.demos import ROOT
from plcsvc.lab.studies import cstr
from tests.system.harness import hmi_at, run


@pytest.mark.parametrize(("options", "status"), [((), 0), (("--set", "plant.R1.d2=9"), 1)])
def test_simulate_writes_every_kind_of_result(tmp_path, options, status):
    files = ("--csv", "t.csv", "--plot", "t.png", "--junit", "t.xml", "--json")
    done = run("plcsvc", "simulate", ROOT / "cstr/steps.toml", *files, *options, cwd=tmp_path)
    assert done.returncode == status
    (result,) = json.loads(done.stdout)["scenarios"]
    assert len(result["loops"]["TIC101"]["steps"]) == 4
    assert len((tmp_path / "t.csv").read_text().splitlines()) == 4102
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")
    failures = ElementTree.parse(tmp_path / "t.xml").findall(".//failure")
    assert len(failures) == sum(not verdict["passed"] for verdict in result["expectations"])
    assert bool(failures) == bool(status)


@pytest.mark.timeout(900)  # It keeps two cores busy for minutes on a slow machine.
def test_every_published_figure_is_reproduced(tmp_path):
    done = run("plcsvc", "reproduce", "--json", cwd=tmp_path)
    figures = [
        figure for study in json.loads(done.stdout)["studies"] for figure in study["figures"]
    ]
    assert [figure for figure in figures if figure["passed"] is False] == []
    assert sum(figure["passed"] is True for figure in figures) >= 129
    assert done.returncode == 0
    page = (tmp_path / "reproduce.html").read_text()
    assert page.count("<img") == page.count('src="data:') >= 17


def test_a_figure_out_of_tolerance_exits_1(tmp_path, monkeypatch):
    monkeypatch.setitem(cstr.STEPS, (cstr.COLD, cstr.UNSTABLE), [(1, 1, 50, 1, 1.2)] * 3)
    result = CliRunner().invoke(app, ["reproduce", "cstr", "--report", str(tmp_path / "r.html")])
    assert result.exit_code == 1
    assert 'class="failed"' in (tmp_path / "r.html").read_text()


async def test_the_film_demo_hands_over_live(site):
    site.copy_demo("film")
    plc, plant = site.folder / "plc.toml", site.folder / "plant.toml"
    text = plc.read_text().replace("sp = 120", "sp = 34").replace('"100min"', '"1min"')
    plc.write_text(text.replace('"475min"', '"45min"').replace('"60min"', '"1min"'))
    plant.write_text(plant.read_text().replace("= 99", "= 13").replace("0.013", "0"))
    site.start_both()
    async with hmi_at(site.url) as hmi:
        await hmi.wait("TIC101.Branch", "water")
        await hmi.wait("TIC101.Profile.State", 3)
        await hmi.wait("TIC101.PV", lambda pv: abs(pv - 25) < 0.3)
        assert await hmi.get("TIC101.Actuators.nitrogen") == 0


async def test_an_adaptive_law_runs_the_sludge_demo_live(site):
    site.copy_demo("sludge")
    for path in (site.folder / "plc.toml", site.folder / "plant.toml"):
        text = path.read_text().replace("speed = 40", "speed = 100")
        path.write_text(text.replace('controller = "fixed"', 'controller = "pole_placement"'))
    site.start_both()
    async with hmi_at(site.url) as hmi:
        await hmi.wait("TIC101.Controllers.adaptive.Trusted", True)
        await hmi.wait("TIC101.PV", lambda pv: 367 < pv < 373)
