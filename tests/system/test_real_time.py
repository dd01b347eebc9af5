"""Priority, cores and locked memory: each is either in force or reported."""

import os
import subprocess
import sys
from pathlib import Path

from tests.system.harness import hmi_at
from tests.system.test_reliability import HEAD, PLANT, loop, scan_process

UNPRIVILEGED = """
import os, resource
from plcsvc.engine.plc_settings import PlcSettings
from plcsvc.scan.real_time import claim
settings = PlcSettings(scan=1, priority=50, cpus=[0, 4000], lock_memory=True)
resource.setrlimit(resource.RLIMIT_RTPRIO, (0, 0))
resource.setrlimit(resource.RLIMIT_MEMLOCK, (4096, 4096))
if not os.geteuid():
    os.setuid(65534)
cores = os.sched_getaffinity(0)
os.nice(3)
niceness = os.nice(0)
print(claim(settings))
assert (os.sched_getaffinity(0), os.nice(0)) == (cores, niceness)
"""


def threads_of(pid):
    return [int(each.name) for each in Path(f"/proc/{pid}/task").iterdir()]


def has_locked_memory(pid):
    return Path(f"/proc/{pid}/status").read_text().split("VmLck:")[1].split()[0] != "0"


def test_each_refusal_names_its_key_and_its_remedy():
    done = subprocess.run([sys.executable, "-c", UNPRIVILEGED], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for text in ("plc.priority", "CAP_SYS_NICE", "plc.cpus", "plc.lock_memory", "CAP_IPC_LOCK"):
        assert text in done.stdout
        assert text in done.stderr


async def test_they_apply_to_the_scan_alone_or_are_reported(site):
    core = max(os.sched_getaffinity(0))
    keys = f"priority = 7, cpus = [{core}], lock_memory = true, scan"
    site.write("plant.toml", PLANT)
    site.write("plc.toml", HEAD.replace("scan", keys) + loop("A", "R1"))
    _, plc = site.start_both()
    async with hmi_at(site.url) as hmi:
        await hmi.wait("A.ModeText", "Auto")
        reason, scan = await hmi.get("PLC.RealTimeReason"), scan_process(plc)
    # The first thread runs users' laws, and the second runs the scan.
    for thread in threads_of(scan)[:2]:
        assert os.sched_getaffinity(thread) == {core}
        assert (os.sched_getparam(thread).sched_priority == 7) != ("plc.priority" in reason)
    assert has_locked_memory(scan) != ("plc.lock_memory" in reason)
    assert os.sched_getparam(plc.popen.pid).sched_priority == 0
