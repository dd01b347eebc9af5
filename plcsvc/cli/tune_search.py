"""`plcsvc tune` on a scenario."""

import json
import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit
import typer

from plcsvc.cli.output import progress, writing
from plcsvc.core.duration import parse_duration
from plcsvc.core.errors import BadInput, quote
from plcsvc.core.settings import match_name
from plcsvc.lab.scenarios.scenario import Scenario
from plcsvc.lab.tuning.search import Score, Task, search

_NO_LOAD = (
    "warning: the scenario has no load step, so the search may give up the integral action; "
    "add a [[step]] that sets a `plant.` tag"
)


def tune_scenario(
    file: Path, given: dict[str, Any], vary: list[str], seed: int, plot: Path | None, as_json: bool
) -> None:
    scenario = Scenario.read(file)
    given = given | ({"vary": dict(map(_bounds, vary))} if vary else {})
    for key, value in given.items():
        scenario = replace(scenario, document=scenario.document.override("tune", key, value=value))
    try:
        task, objective = Task.of(scenario), scenario.settings.tune.objective
    except BadInput as error:
        raise BadInput(_as_typed(str(error), file, given)) from None
    if not task.has_load:
        print(_NO_LOAD, file=sys.stderr)
    before = task.score({})
    with progress(str(file)) as report:
        found = search(task, seed, report)
    if plot:
        from plcsvc.lab.scenarios.plots import plot_run

        with writing(plot):
            plot_run(str(file), task.run(found.values)).savefig(plot)

    kept = {key: value for key, value in task.present.items() if not match_name(key, found.values)}
    law = {"loop": {task.loop: {"controllers": {task.controller: kept | found.values}}}}

    def figures(score: Score) -> dict[str, Any]:
        about = {objective: score.cost, "overshoot": score.overshoot, "output_travel": score.travel}
        return about | {"feasible": not score.violation}

    if as_json:
        about = {"parameters": found.values, **figures(found.score), "before": figures(before)}
        about |= {"runs": found.runs, "interrupted": found.interrupted, "toml": tomlkit.dumps(law)}
        print(json.dumps(about, indent=2))
    else:
        print(f"# The best of {found.runs} runs{', before Ctrl-C' * found.interrupted}.")
        for name, score in (("In the file", before), ("Found", found.score)):
            overshoot = "" if score.overshoot is None else f", overshoot {score.overshoot:.3g} %"
            broken = "; it breaks a limit or an expectation" * bool(score.violation)
            cost, travel = f"{objective.upper()} {score.cost:.4g}", f"{score.travel:.4g}"
            print(f"# {name}: {cost}{overshoot}, OUT travel {travel}{broken}")
        if before.rank <= found.score.rank:
            print("# That is no better. Keep the file's, or search for longer with --generations.")
        else:
            print(tomlkit.dumps(law), end="")
    raise typer.Exit(1 if found.score.violation else 0)


def _as_typed(message: str, file: Path, given: dict[str, Any]) -> str:
    """An option is checked as a key of the file, but its errors must name the option."""
    for key in given:
        option = f"--{key.replace('_', '-')}"
        place = rf"(?mi)^{re.escape(str(file))}: tune\.{key}\b\.?"
        message = re.sub(place, option + " ", message).replace(f"{option} :", f"{option}:")
    return message


def _bounds(option: str) -> tuple[str, list[float]]:
    name, _, ends = option.partition("=")
    try:
        low, high = (
            parse_duration(end) if end[-1:].isalpha() else float(end) for end in ends.split(":")
        )
    except ValueError:
        raise BadInput(f"--vary {quote(option)}: write it like kp=0.5:20") from None
    return name.strip(), [low, high]
