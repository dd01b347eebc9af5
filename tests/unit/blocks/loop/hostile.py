"""The controller files for the hostile plant: any combination of features, on two devices."""

from hypothesis import strategies as st

from tests.rig import TUNINGS, condition, loop_table, plc_table, signal, upstream

SAFE, TRIPPED, TRACKED = 0.0, 100.0, 42.0
MIN_ON, MIN_OFF = 3, 4  # scans
GENTLE = {"type": "pid", "kp": 1, "ti": 20}
LAWS = {
    "main": {"type": "pid", "kp": 3, "ti": 1, "td": 0.1},
    "velocity": TUNINGS["imc_pid"],
    "learner": TUNINGS["adaptive_pid"] | {"learning": False, "sample_period": 1},
    "own": {"type": "tests.own_laws:Fragile", "gain": 1},
}

devices = st.sampled_from(["plant", "far"])
OPTIONS = {
    "stage": st.sampled_from(["valve", "relay", "split", "selector"]),
    "pv_device": devices,
    "out_device": devices,
    "trip_device": devices,
    "period": st.sampled_from([0, 0.5]),
    "stale": st.sampled_from([0, 1.5]),
    "limits": st.sampled_from([[0, 100], [20, 90]]),
    "rate": st.sampled_from([0, 30]),
    "mode": st.sampled_from(["auto", "manual"]),
    "on_fault": st.sampled_from(["safe", "hold"]),
    "on_stop": st.sampled_from([None, "safe", "hold"]),
    "resume": st.sampled_from(["auto", "manual"]),
    "resume_within": st.sampled_from([None, 1]),
    "trip_value": st.sampled_from([SAFE, TRIPPED]),
    **dict.fromkeys(
        ("has_safe", "latch", "cascade", "override", "track", "fallback", "no_response"),
        st.booleans(),
    ),
}
designs = st.fixed_dictionaries(OPTIONS)


def has_safe(design):
    needed = "safe" in (design["on_fault"], design["on_stop"]) or design["no_response"]
    return design["has_safe"] or needed


def outputs_of(design):
    """Each output's node, and its device."""
    if design["stage"] in ("split", "selector"):
        return {"u": design["out_device"], "v": "far"}
    return {"u": design["out_device"]}


def controller_file(design, kp=3):
    out = {"range": [0, 100], "limits": design["limits"], "rate": design["rate"]}
    out |= {"safe": SAFE} if has_safe(design) else {}
    keys = ("period", "mode", "on_fault", "on_stop", "resume", "resume_within")
    trip = condition("trip", device=design["trip_device"], value=design["trip_value"])
    loop = loop_table(
        pv={"device": design["pv_device"], "stale": design["stale"], "filter": 0.2},
        controllers=LAWS | {"main": LAWS["main"] | {"kp": kp}},
        interlocks={"trip": trip | {"latch": design["latch"]}},
        alarms={"high": {"limit": 70, "delay": 0.5}, "deviation": 20},
        feedforward=signal("d", gain=0.5, lag=0.3),
        **{key: design[key] for key in keys},
    )
    u, v = (signal(node, device=outputs_of(design).get(node)) for node in "uv")
    match design["stage"]:
        case "valve":
            loop["out"] = u | out
        case "relay":
            loop["out"] = u | out | {"cycle": 1, "min_on": MIN_ON / 10, "min_off": MIN_OFF / 10}
        case "split":
            loop |= {
                "out": out,
                "split": {"u": u | {"over": [0, 50]}, "v": v | {"over": [50, 100]}},
            }
        case "selector":
            del u["range"], v["range"]
            low, high = {"controller": "main"}, {"controller": "velocity", "above": 60}
            branches = {"u": u | low | {"idle": 0}, "v": v | high | {"idle": 0}}
            loop |= {"out": out, "selector": {"hysteresis": 2, "branches": branches}}
    loop |= {"track": {"when": condition("track"), "value": TRACKED}} if design["track"] else {}
    loop |= {"fallback": "velocity"} if design["fallback"] else {}
    loop |= {"no_response": {"within": 1, "by": 2}} if design["no_response"] else {}
    # A second loop keeps both devices in the file, and shows that it is never disturbed.
    loops = {
        "L": loop,
        "Other": loop_table(GENTLE)
        | {"pv": signal("a", device="far"), "out": signal("b", device="far")},
    }
    if design["cascade"]:
        loops["P"] = upstream("z", GENTLE, setpoint_of="L")
    if design["override"]:
        ceiling = upstream("c", GENTLE, ceiling_of="L", safe=SAFE)
        loops["C"] = ceiling | {"period": design["period"], "on_fault": design["on_fault"]}
    return plc_table(**loops)
