"""Outputs that fight over one node of a real device, in ways that `plcsvc check` cannot see."""

from tests.system.harness import free_url, until
from tests.system.test_outputs import Bench

SIGNAL = """
[signal.{name}]
output = {{ device = "{device}", node = "{node}", range = [0, 100], safe = {value} }}
"""


def signal(value, name="X", device="io", node="ns=2;s=U"):
    return SIGNAL.format(name=name, device=device, node=node, value=value)


async def test_a_second_service_and_a_second_spelling_of_a_namespace_raise_the_alarm(site):
    bench = Bench(site)
    bench.describe(signal(20))
    (site.folder / "plc.toml").rename(site.folder / "second.toml")
    # To this server, an endpoint with a path is the same as one without.
    alias = f'device.alias.endpoint = "{site.plant_url}/alias"\n'
    by_index, by_uri = "ns=2;s=U2", "nsu=urn:hostile;s=U2"
    spellings = signal(1, "A", "alias", by_index) + signal(2, "B", "alias", by_uri)
    bench.describe(alias + signal(70) + spellings)
    options = "--endpoint", free_url(), "--state-dir", site.folder / "second"
    services = site.start_plc(), site.start_plc(*options, file="second.toml")

    def has_alarmed(device):
        logs = "".join(each.output for each in services)
        return f"Devices.{device}.Alarms.Fault: High priority alarm" in logs

    await until(lambda: has_alarmed("io") and has_alarmed("alias"), "for both alarms")
    assert {20, 70} <= set(bench.sent()[-20:])
