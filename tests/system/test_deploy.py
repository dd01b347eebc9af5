"""Ties deploy/ to the product. deploy/check gives the same files to the tools that read them."""

import re
import shlex
import tomllib

import pytest
import typer

from plcsvc.cli.run import run
from plcsvc.config.build import load_plc
from plcsvc.files.document import Document
from plcsvc.host.endpoint import host_and_port
from plcsvc.service.file_watch import END
from tests.manual import ROOT
from tests.system.test_watch import metrics

DEPLOY = ROOT / "deploy"
POD = (DEPLOY / "kubernetes/base/statefulset.yaml").read_text()
UNITS = sorted(DEPLOY.glob("kubernetes/site/*/plc.toml"))


def options_of(words):
    """As `plcsvc run` understands them. It raises on one that it does not have."""
    (app := typer.Typer()).command()(run)
    assert words[1] == "run"
    return typer.main.get_command(app).make_context("run", words[2:]).params


def test_the_alerts_use_only_metrics_and_labels_that_the_service_has(site):
    site.copy_demo("tank")
    site.start_plc().wait_for("the page is at")
    served = metrics(site)
    rules = (DEPLOY / "prometheus/alerts.yaml").read_text()
    assert set(re.findall(r"plcsvc_\w+", rules)) <= set(re.findall(r"# TYPE (\w+)", served))

    scrape = (DEPLOY / "prometheus/scrape.yaml").read_text()
    labels = re.findall(r'(\w+)="', served) + re.findall(r"target_label: (\w+)", scrape)
    grouped = ", ".join(re.findall(r"(?:by|on) \((.*?)\)", rules)).split(", ")
    assert {*re.findall(r"\$labels\.(\w+)", rules), *grouped} <= set(labels)


def test_the_pod_probes_the_file_that_its_command_makes():
    command, *probes = (line.split(", ") for line in re.findall(r"command: \[(.*)]", POD))
    options = options_of(command)
    assert options["watch"]
    assert probes == [["rm", str(options["alive_file"])]] * 2


@pytest.mark.parametrize("file", UNITS, ids=lambda file: file.parent.name)
def test_a_units_file_fits_its_pod(file):
    settings, _ = load_plc(Document.read(file))
    assert settings.warnings() == []
    assert file.read_text().endswith(f"\n{END}\n")

    ports = {name: int(port) for name, port in re.findall(r"(\w+), containerPort: (\d+)", POD)}
    urls = {"opcua": settings.opcua.endpoint, "page": settings.web.url}
    assert ports == {name: host_and_port(url)[1] for name, url in urls.items()}
    mounts = dict(re.findall(r"(\w+), mountPath: ([\w/-]+)", POD))
    assert settings.plc.state_dir == mounts["state"]
    assert settings.web.certificate == f"{mounts['tls']}/tls.crt"
    assert settings.opcua.security == "encrypt"
    assert settings.opcua.anonymous == settings.web.anonymous == "none"

    longest_stop = 2 * (2 + 2 * settings.longest_timeout + settings.plc.watchdog)
    assert longest_stop < int(re.search(r"terminationGracePeriodSeconds: (\d+)", POD)[1])


@pytest.mark.parametrize(
    "file", [ROOT / "docker-compose.yml", DEPLOY / "compose/tank.yml"], ids=["cstr", "tank"]
)
def test_a_compose_file_starts_a_demo_that_exists(file):
    options = options_of(shlex.split(re.search(r"plcsvc run .*\n.*", file.read_text())[0]))
    table = tomllib.loads((ROOT / "config" / options["file"]).read_text())
    assert {each.partition("=")[0] for each in options["device"]} == table["device"].keys()


def test_the_systemd_unit_uses_the_state_folder_that_it_is_given():
    keys = dict(re.findall(r"(?m)^(\w+)=(.*)", (DEPLOY / "systemd/plcsvc.service").read_text()))
    options = options_of(shlex.split(keys["ExecStart"]))
    assert str(options["state_dir"]) == f"/var/lib/{keys['StateDirectory']}"
