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

# What an operator is told of each, unless its table has a `description`.
SUMMARIES = {
    LAWS["pid"]: "A standard PID",
    LAWS["npid"]: "A PID whose gains change with the error (Lee)",
    LAWS["erf_npid"]: "A PID whose gains follow the error function (Korkmaz)",
    LAWS["bounded_adaptive"]: "An S-shaped curve whose bias adapts (Chen and Peng)",
    LAWS["imc_pid"]: "A PID that is tuned from a model",
    LAWS["adaptive_pid"]: "A PID that retunes itself",
    LAWS["pole_placement"]: "It learns a model, and designs for a chosen response",
    LAWS["predictive"]: "It plans ahead on a model, within the limits",
}
