"""Keeps a container alive until the scan process has set its last outputs.

The kernel kills all of a container's processes when the first one ends, and an init such as tini
ends with its child. So in a container the service runs as the child of a small *keeper*. The keeper
passes signals down and the exit status up, and outlives the scan process of a killed service.

The keeper runs this file as a script, so it may import only the standard library.
"""

import ctypes
import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

_PROC = Path("/proc")
_SWITCH = "PLCSVC_KEEPER"  # In the environment, 1 asks for a keeper and 0 for none.
_HOST_NAMESPACE = 0xEFFFFFFC  # Linux gives this inode to the PID namespace that it boots with.
_LONGEST_WAIT = 180.0  # seconds; more than a stop takes with the longest `timeout` of a device
_LOOK_EVERY = 0.02  # seconds
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36  # from prctl(2)
_HANDLED_BY_THE_SERVICE = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP}
_AWAITED = signal.valid_signals() - {signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU}


def start_keeper_if_needed() -> None:
    """In a container, turn this process into the keeper, and return in a child of it.

    Call this before any thread or child process is started.
    """
    if not _is_needed():
        return
    blocked_before = signal.pthread_sigmask(signal.SIG_BLOCK, _AWAITED)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # If it is ignored, exit statuses are lost.
    prctl = ctypes.CDLL(None).prctl
    prctl(_PR_SET_CHILD_SUBREAPER, 1)  # The scan process of a killed service becomes our child.
    if service := os.fork():
        # A bare interpreter is small, so the OOM killer does not choose the keeper.
        os.execv(sys.executable, [sys.executable, "-I", "-S", __file__, str(service)])
    prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # Killing the keeper kills the service.
    signal.pthread_sigmask(signal.SIG_SETMASK, blocked_before)


def _is_needed() -> bool:
    """Whether a container would end with this process, unless the environment decides."""
    if choice := os.environ.get(_SWITCH):
        return choice != "0"
    parent = os.getppid()  # A parent outside the container shows as 0.
    with suppress(OSError):
        if parent == 1:
            return (_PROC / "self/ns/pid").stat().st_ino != _HOST_NAMESPACE
    return parent == 0


def _keep(service: int) -> int:
    """Wait for the service and then for its scan process. Returns the status as a shell would."""
    while (status := _reap().get(service)) is None:
        number = signal.sigwait(_AWAITED)
        # As PID 1 the service would never get a signal that it does not handle.
        if number in _HANDLED_BY_THE_SERVICE or (os.getpid() != 1 and number != signal.SIGCHLD):
            os.kill(service, number)
    give_up = time.monotonic() + _LONGEST_WAIT
    while _has_a_scan_process() and time.monotonic() < give_up:
        time.sleep(_LOOK_EVERY)
    return status if status >= 0 else 128 - status


def _reap() -> dict[int, int]:
    """Collect the children that have ended, and return their exit statuses by process id."""
    ended = {}
    with suppress(ChildProcessError):
        while (child := os.waitpid(-1, os.WNOHANG))[0]:
            ended[child[0]] = os.waitstatus_to_exitcode(child[1])
    return ended


def _has_a_scan_process() -> bool:
    """Whether a running child leads its own process group in our session, as the scan does.

    Other orphans, such as a daemon that a user's program has started, must not delay a restart.
    Without a /proc of this container the children cannot be listed, and any of them counts.
    """
    if (_PROC / "self").resolve().name != str(os.getpid()):
        _reap()
        with suppress(ChildProcessError):
            os.waitpid(-1, os.WNOHANG)
            return True
        return False
    for pid in (int(each.name) for each in _PROC.iterdir() if each.name.isdecimal()):
        with suppress(OSError):
            leads_a_group = os.getpgid(pid) == pid and os.getsid(pid) == os.getsid(0)
            if leads_a_group and os.waitpid(pid, os.WNOHANG)[0] == 0:
                return True
    return False


if __name__ == "__main__":
    sys.exit(_keep(int(sys.argv[1])))
