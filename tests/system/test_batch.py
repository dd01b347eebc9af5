import signal

import pytest

from tests.system.harness import hmi_at, run


async def test_a_campaign_between_real_processes_survives_kill_9(site):
    site.copy_demo("semibatch")
    for name in ("plc.toml", "plant.toml"):
        site.write(name, (site.folder / name).read_text().replace("speed = 400", "speed = 1000"))
    _, plc = site.start_both()
    async with hmi_at(site.url) as hmi:
        await hmi.wait("B1.Learning.Reference", 2)
        await hmi.wait("B1.Number", 3)
    plc.stop(signal.SIGKILL)
    site.start_plc().wait_for("is serving")
    async with hmi_at(site.url) as hmi:
        assert await hmi.get("B1.Learning.Reference") == 2
        await hmi.set("B1.Start", True)
        await hmi.wait("B1.Learning.Reference", lambda number: number >= 4)
        await hmi.wait("B1.Quality.yield.Measured", lambda moles: abs(moles - 42) < 0.3)
        assert await hmi.get("B1.Tracked.temperature.RmsError") < 0.3


@pytest.mark.parametrize(
    "commands",
    [
        ["batch linearise plc.toml plant.toml --vary R1.Parameters.CA0=0.012"],
        ["batch trials plc.toml plant.toml log.csv", "batch regress plc.toml log.csv"],
    ],
    ids=["linearise", "regress"],
)
def test_both_ways_to_a_model(site, commands):
    site.copy_demo("semibatch")
    assert "--force" in run("plcsvc", *commands[-1].split(), cwd=site.folder).stderr
    (site.folder / "model.json").unlink()
    for command in commands:
        assert run("plcsvc", *command.split(), cwd=site.folder).returncode == 0
    expectations = site.folder / "campaign.toml"
    expectations.write_text(expectations.read_text().replace("545min", "700min"))
    assert run("plcsvc", "simulate", expectations).returncode == 0
