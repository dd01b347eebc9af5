"""The built-in laws by their `type`. Named, not imported, so a scan loads only those it runs."""

LAWS = {
    "pid": "plcsvc.control.pid:Pid",
    "npid": "plcsvc.control.npid:NonlinearPid",
    "erf_npid": "plcsvc.control.erf_npid:ErfNonlinearPid",
    "bounded_adaptive": "plcsvc.control.bounded_adaptive:BoundedAdaptive",
    "imc_pid": "plcsvc.control.imc_pid:ImcPid",
    "adaptive_pid": "plcsvc.control.adaptive_pid:AdaptivePid",
    "pole_placement": "plcsvc.control.pole_placement:PolePlacement",
    "predictive": "plcsvc.control.predictive.law:Predictive",
}
