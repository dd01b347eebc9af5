"""/healthz and /metrics."""

import hashlib
from collections.abc import Iterable, Iterator

from aiohttp import web
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from plcsvc.blocks import catalogue
from plcsvc.config.plc import PlcFile
from plcsvc.core.quality import is_bad
from plcsvc.drivers.opcua.settings import OpcUaKeys
from plcsvc.service.plc import Plc
from plcsvc.service.service_alarms import PROCESSES, STORAGE
from plcsvc.web.site import SITE

# Each metric, without its prefix, and the tag that it shows.
OF_THE_PLC = {
    "scans_total": "ScanCount",
    "missed_scans_total": "MissedScans",
    "scan_lateness_p99_seconds": "LatenessP99",
    "scan_lateness_max_seconds": "LatenessMax",
    "scan_time_seconds": "ScanTime",
    "scan_running": "Running",
    "scan_restarts_total": "Restarts",
    "state_alarm": "StateAlarm",
}


async def health(request: web.Request) -> web.Response:
    """Answer /healthz. A lost device or a bad disk counts as healthy: a restart would not help."""
    plc = request.app[SITE].plc
    # The alarms are listed without a login, since the trouble may be that nobody can log in.
    answer = {
        "healthy": not plc.ill_health,
        "reason": plc.ill_health,
        "storage_alarms": [*filter(plc.service_alarms.stands, STORAGE)],
        "service_alarms": [*filter(plc.service_alarms.stands, PROCESSES)],
    }
    return web.json_response(answer, status=503 if answer["reason"] else 200)


async def metrics(request: web.Request) -> web.Response:
    registry = CollectorRegistry()
    registry.register(_Tags(request.app[SITE].plc))
    kind = "text/plain; version=0.0.4; charset=utf-8"
    return web.Response(body=generate_latest(registry), headers={"Content-Type": kind})


def _outputs(settings: PlcFile) -> Metric:
    """Fingerprint each device's written nodes, to show two services that drive the same ones."""
    nodes: dict[str, list[str]] = {}
    for block in settings.blocks.values():
        for _, address in block.writes():
            keys = OpcUaKeys.of(address)
            node = f"{address.node} {keys.index} {keys.member} {address.bit}"
            nodes.setdefault(address.device, []).append(node)
    about = "A fingerprint of the nodes that are written on each device"
    labels = ["device", "endpoint", "outputs"]
    family = GaugeMetricFamily("plcsvc_device_outputs_info", about, labels=labels)
    for name, written in nodes.items():
        device = settings.device[name]
        # Several Modbus units may share one gateway's endpoint.
        text = str((getattr(device, "unit_id", None), sorted(written)))
        fingerprint = hashlib.sha256(text.encode()).hexdigest()[:12]
        family.add_metric([name, device.endpoint, fingerprint], 1)
    return family


class _Tags(Collector):
    def __init__(self, plc: Plc) -> None:
        self._plc = plc

    def collect(self) -> Iterable[Metric]:
        settings, alarms = self._plc.settings, self._plc.alarms.standing.values()
        yield from self._families(OF_THE_PLC, [], {"PLC": []})
        for kind in catalogue.KINDS:
            shown = {f"{kind.table}_{metric}": tag for metric, tag in kind.metrics.items()}
            branches = {
                b: [each.name] for b, each in settings.blocks.items() if isinstance(each, kind)
            }
            yield from self._families(shown, [kind.table], branches)
        active = sum(alarm.needs_attention for alarm in alarms)
        about = "Active alarms that are not shelved, suppressed or the consequences of others"
        yield GaugeMetricFamily("plcsvc_active_alarms", about, active)
        shelved = sum(bool(alarm.shelved_for) for alarm in alarms)
        yield GaugeMetricFamily("plcsvc_shelved_alarms", "Alarms that are shelved", shelved)
        about = "Stored data is failing or was lost, or that awaits acknowledgement"
        storage = GaugeMetricFamily("plcsvc_storage_alarm", about, labels=["data"])
        for data in STORAGE:
            storage.add_metric([data.lower()], self._plc.service_alarms.stands(data))
        yield storage
        about = "The last reload was refused, so the controller file is not what runs"
        yield GaugeMetricFamily("plcsvc_reload_failed", about, self._plc.reload_failed)
        about = "Files that have changed and that only a restart takes in; needs --watch"
        yield GaugeMetricFamily("plcsvc_outdated_files", about, len(self._plc.outdated_files))
        yield _outputs(settings)

    def _families(
        self, shown: dict[str, str], labels: list[str], branches: dict[str, list[str]]
    ) -> Iterator[Metric]:
        for metric, leaf in shown.items() if branches else ():
            kind = CounterMetricFamily if metric.endswith("_total") else GaugeMetricFamily
            about = self._plc.declared[f"{next(iter(branches))}.{leaf}"].description
            family = kind(f"plcsvc_{metric}", about, labels=labels)
            for branch, values in branches.items():
                if not is_bad((sample := self._plc.sample(f"{branch}.{leaf}")).quality):
                    family.add_metric(values, float(sample.value))
            yield family
