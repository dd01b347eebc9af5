import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from plcsvc.cli.shell import Json

Scenarios = Annotated[list[Path], typer.Argument(metavar="SCENARIO.toml...", help="One or more.")]
Csv = Annotated[Path | None, typer.Option(metavar="F", help="Write the trace, a row per scan.")]
Plot = Annotated[Path | None, typer.Option(metavar="F", help="Write a plot: PNG, SVG or PDF.")]
Junit = Annotated[Path | None, typer.Option(metavar="F", help="Write the verdicts as JUnit XML.")]
Seed = Annotated[int | None, typer.Option(min=0, metavar="N", help="Replaces the plant's seed.")]
Sets = Annotated[
    list[str] | None, typer.Option("--set", metavar="TAG=VALUE", help="Write a tag at time 0.")
]


def simulate(
    files: Scenarios,
    csv: Csv = None,
    plot: Plot = None,
    junit: Junit = None,
    json: Json = False,
    seed: Seed = None,
    sets: Sets = None,
    run: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Only this one of the runs of `vary`.")
    ] = None,
) -> None:
    """Run scenarios on a virtual clock. Exits 1 if an expectation fails."""
    from plcsvc.cli.scenarios import Outputs, read_scenarios, run_scenarios
    from plcsvc.lab.scenarios.variation import runner_for

    scenarios = read_scenarios(files, seed, sets or [])
    options = [f"--set={each}" for each in sets or ()] + [f"--seed={seed}"] * (seed is not None)
    with redirect_stdout(sys.stderr):  # A user's model may print.
        runners = [runner_for(scenario, run, options) for scenario in scenarios]
    run_scenarios(scenarios, runners, Outputs(csv, plot, junit, json))
