import math

import pytest

from plcsvc.scan import downtime


def earlier(wall, uptime=0.0, **changes):
    now = downtime.stamp()
    return now | {"wall": now["wall"] - wall, "uptime": now["uptime"] - uptime} | changes


@pytest.mark.parametrize("wall", [-3600, 0, 500])
def test_within_one_boot_a_step_of_the_clock_cannot_shorten_an_outage(wall):
    assert downtime.since(earlier(wall, uptime=500)) == pytest.approx(500, abs=60)


@pytest.mark.parametrize(
    ("synchronised", "wall", "outage"),
    [(True, 1e9, 1e9), (False, 1e9, math.inf), (True, 0, math.inf)],
)
def test_after_a_reboot_only_a_synchronised_clock_is_believed(
    monkeypatch, synchronised, wall, outage
):
    monkeypatch.setattr(downtime, "_is_synchronised", lambda: synchronised)
    assert downtime.since(earlier(wall, boot="another")) == pytest.approx(outage)


@pytest.mark.parametrize("stamp", [None, {}, {"wall": "noon"}])
def test_with_no_usable_stamp_the_outage_is_unknown(stamp):
    assert downtime.since(stamp) == math.inf
