"""An independent OPC UA stack does all that an HMI does."""

import re
import shutil
import signal
from pathlib import Path

import pytest

from tests.system.harness import require
from tests.system.test_reliability import HEAD, PLANT, loop

NODE = Path(__file__).with_name("node")


@pytest.mark.parametrize("policy", ["None", "Aes256_Sha256_RsaPss"])
def test_node_opcua(site, policy):
    node = shutil.which("node")
    require(node and (NODE / "node_modules").is_dir(), "Node.js 20 or later, and `make test`")
    secure = policy != "None"
    head = HEAD.replace("[opcua]", '[opcua]\nsecurity = "encrypt"' if secure else "[opcua]")
    site.write("plant.toml", PLANT)
    site.write("plc.toml", head + loop("A", "R1", "alarms.high = 60"))
    login = (policy, "ann", "correct horse") * secure
    hmi = site.start(node, NODE / "hmi.js", site.url, site.folder / "hmi", *login)
    _, plc = site.start_both()
    certificate = re.search("^certificate (.+)", hmi.wait_for("waiting").output, re.M)[1]
    if secure:
        site.add_user("ann", "operator")
        site.plcsvc("cert", "trust", certificate)
    hmi.popen.send_signal(signal.SIGUSR2)
    hmi.wait_for("ready for a restart")
    plc.stop()
    site.start_plc()
    hmi.wait_for("all is well")
