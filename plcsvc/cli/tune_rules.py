"""`plcsvc tune` by rule."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rich import box
from rich.table import Table

from plcsvc.cli.log_options import seconds
from plcsvc.cli.output import console, writing
from plcsvc.control.process import Process
from plcsvc.control.rules import from_ultimate
from plcsvc.core.errors import BadInput
from plcsvc.lab.tuning.compare import ROBUST, Candidate, compare, recommended
from plcsvc.lab.tuning.identify import Identified
from plcsvc.lab.tuning.model_laws import MOST_OVERSHOOT, Doubt, Proposal, propose
from plcsvc.lab.tuning.rules import with_ultimate

_COLUMNS = {
    "kp": "kp",
    "ti": "ti s",
    "td": "td s",
    "gain_margin": "GM",
    "phase_margin": "PM °",
    "peak_sensitivity": "Ms",
    "overshoot": "Over %",
    "settling_time": "Settle s",
    "load_iae": "Load IAE",
}
_LEAST, _MOST = 1e-9, 1e9
_EXAMPLE_LOOP = "TIC101"
_WHY_BEST = f"it rejects a load step best, among the rules that are robust enough (Ms ≤ {ROBUST})"


class Wish(NamedTuple):
    law: str
    closed_loop: str | None
    loop: str | None
    controller: str  # This is the law's name in the loop.


def known_from(given: Mapping[str, Any]) -> Process | tuple[float, float]:
    """A model; or, without its steady gain, just the ultimate gain and period."""
    gain, lags, dead = given["gain"], given["time_constant"], given["dead_time"]
    ku, tu = given["ultimate_gain"], given["ultimate_period"]
    if given["gain_per_second"] is not None or given["damping"] is not None:
        return _integrating_or_oscillating(given)
    _require_sizes({"--gain": gain, "--ultimate-gain": ku})
    if ku and tu and not lags and dead is None:
        point = abs(ku), seconds("--ultimate-period", tu)
        if gain and abs(gain * ku) < 1.001:
            raise BadInput("--gain times --ultimate-gain must exceed 1; check them, or omit --gain")
        return with_ultimate(gain, *point) if gain else (ku, point[1])
    if not (gain and lags and len(lags) <= 2) or ku or tu:
        raise BadInput(
            "give a log, a scenario, --gain with --time-constant (once or twice) and --dead-time, "
            "or --ultimate-gain with --ultimate-period"
        )
    taus = sorted((seconds("--time-constant", lag) for lag in lags), reverse=True)
    return Process(gain, tuple(taus), seconds("--dead-time", dead or "0", least=0))


def _integrating_or_oscillating(given: Mapping[str, Any]) -> Process:
    gain, rate, damping = given["gain"], given["gain_per_second"], given["damping"]
    _require_sizes({"--gain": gain, "--gain-per-second": rate})
    lags = tuple(seconds("--time-constant", lag) for lag in given["time_constant"] or ())
    dead_time = seconds("--dead-time", given["dead_time"] or "0", least=0)
    is_mixed = given["ultimate_gain"] is not None or given["ultimate_period"] is not None
    if rate is not None:
        if is_mixed or gain or damping is not None or len(lags) > 1 or not (lags or dead_time):
            raise BadInput("--gain-per-second goes with --dead-time, one --time-constant, or both")
        return Process(rate, lags, dead_time, integrates=True)
    if not 0.01 <= damping < 1:
        raise BadInput("--damping must be from 0.01 to under 1; for more, give two lags instead")
    if is_mixed or not gain or len(lags) != 1:
        raise BadInput("--damping goes with --gain, one --time-constant and --dead-time")
    return Process(gain, lags * 2, dead_time, damping)


def _require_sizes(gains: Mapping[str, float | None]) -> None:
    for option, value in gains.items():
        if value is not None and not _LEAST <= abs(value) <= _MOST:
            raise BadInput(f"{option} must be between {_LEAST:g} and {_MOST:g} in size")


def tune_by_rule(
    known: Process | tuple[float, float],
    log: Identified | None,
    wish: Wish,
    plot: Path | None,
    as_json: bool,
) -> None:
    process, offer = known if isinstance(known, Process) else None, None
    if isinstance(known, Process):
        wanted = (
            None if wish.closed_loop is None else seconds("--closed-loop-time", wish.closed_loop)
        )
        best = recommended(candidates := compare(known, wanted), wanted is not None)
        robust = best.margins and best.margins.peak_sensitivity <= ROBUST
        why = _WHY_BEST if robust else "the most robust"
        offer = _offer(wish.law, known, wanted, Doubt.of(log.fit) if log else Doubt())
    elif plot or wish.closed_loop or wish.law != "pid":
        raise BadInput("--plot, --law and --closed-loop-time need a model; give --gain too")
    else:
        candidates = [Candidate(*each) for each in from_ultimate(abs(known[0]), known[1]).items()]
        best, why = candidates[0], "the most cautious. Give --gain too, for margins and more rules"
    if plot:
        from plcsvc.lab.tuning.pictures import plot_rules

        with writing(plot):
            plot_rules(candidates, best, offer).savefig(plot)

    # An ultimate gain is often given as a size alone, so only a negative one tells the action.
    gain = known.gain if isinstance(known, Process) else min(known[0], 0)
    action = "direct" if gain < 0 else "reverse" if gain else None
    chosen = offer if offer and wish.law != "pid" else None
    toml = _toml(wish, chosen.table if chosen else best.gains._asdict(), action)
    rows = [each.as_data() for each in candidates]
    if as_json:
        about = {"model": process and process.as_data(), "action": action, "rules": rows}
        about |= {"recommended": best.as_data(), "law": offer and offer.as_data(), "toml": toml}
        print(json.dumps(about | {"warnings": log.warnings if log else []}, indent=2))
        return
    console.print(_comparison(rows + ([offer.as_data()] if offer else []), bool(process)))
    if chosen:
        print(f"# {_remark(chosen, is_speed_given=bool(wish.closed_loop))}", toml, sep="\n")
    else:
        hint = ["# For the predictive law's table instead, add --law predictive."] * bool(offer)
        print(*hint, f"# {best.rule}: {why}.", toml, sep="\n")


def _offer(law: str, process: Process, closed_loop: float | None, doubt: Doubt) -> Proposal | None:
    """Beside the rules for `pid` stands the predictive law, if it would do."""
    if law != "pid":
        return propose(law, process, closed_loop, doubt)
    try:
        return propose("predictive", process, closed_loop, doubt)
    except BadInput:
        return None


def _remark(proposal: Proposal, is_speed_given: bool) -> str:
    if proposal.peak_sensitivity > ROBUST:
        return f"Warning: Ms is above {ROBUST}, so it depends on an accurate model."
    if proposal.response.overshoot > MOST_OVERSHOOT:
        return f"Warning: it overshoots by {proposal.response.overshoot:g} %."
    return (
        "At the speed that was asked for." if is_speed_given else f"The fastest with Ms ≤ {ROBUST}."
    )


def _toml(wish: Wish, keys: Mapping[str, float], action: str | None) -> str:
    loop = f"loop.{wish.loop or _EXAMPLE_LOOP}"
    lines = [f"[{loop}.controllers.{wish.controller}]", f'type = "{wish.law}"']
    lines += [f"{key} = {float(f'{value:.4g}')}" for key, value in keys.items() if value]
    if not wish.loop:
        lines.append(f"# Put your loop's name in place of {_EXAMPLE_LOOP}, or give it as --loop.")
    if action == "direct":
        lines.append(f'# The gain is negative, so add action = "direct" under [{loop}].')
    return "\n".join(lines)


def _comparison(rows: list[dict[str, Any]], has_a_model: bool) -> Table:
    shown = [key for key in _COLUMNS if has_a_model or key in ("kp", "ti", "td")]
    table = Table("Rule", box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1), collapse_padding=True)
    for key in shown:
        table.add_column(_COLUMNS[key], justify="right")
    for row in rows:
        cells = ["–" if row.get(key) is None else f"{float(f'{row[key]:.3g}'):g}" for key in shown]
        name = row.get("rule") or row["type"]
        table.add_row(name + " (unstable)" * (row.get("stable") is False), *cells)
    return table
