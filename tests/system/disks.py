"""Disks that are small, full or read-only, and permissions that hold even for root."""

import ctypes
import os
import subprocess
from contextlib import contextmanager, suppress

from tests.system.harness import require

_DROP_CAPABILITY, _OVERRIDES = 24, (1, 2)  # PR_CAPBSET_DROP; CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH


def obey_permissions():
    """As a `preexec_fn`."""
    for capability in _OVERRIDES if os.geteuid() == 0 else ():
        ctypes.CDLL(None).prctl(_DROP_CAPABILITY, capability, 0, 0, 0)


class Disk:
    """With the folder `state` on it."""

    def __init__(self, root):
        self.root, self.state = root, root / "state"

    def fill(self):
        with suppress(OSError), (self.root / "filler").open("ab", buffering=0) as filler:
            for size in (2**20, 4096):
                with suppress(OSError):
                    while filler.write(bytes(size)):
                        pass

    def make_room(self):
        (self.root / "filler").unlink()

    def remount(self, how):
        subprocess.run(["mount", "-o", f"remount,{how}", self.root], check=True)


@contextmanager
def small_disk(root, megabytes=16):
    root.mkdir()
    command = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", root]
    require(subprocess.run(command, capture_output=True).returncode == 0, "the right to mount")
    try:
        yield Disk(root)
    finally:
        subprocess.run(["umount", "--lazy", root], check=True)
