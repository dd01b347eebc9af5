"""The built-in laws by their `type`. Named, not imported, so a scan loads only those it runs."""

LAWS = {
    "pid": "plcsvc.control.pid:Pid",
    "npid": "plcsvc.control.npid:NonlinearPid",
}
