"""Running scenarios from the shell, and presenting the results."""

import json
import math
import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import typer
from rich import box
from rich.table import Table
from rich.text import Text

from plcsvc.cli.output import check_plot, check_target, console, progress, writing
from plcsvc.core.errors import BadInput, printable, quote
from plcsvc.lab.scenarios.metrics import loop_metrics
from plcsvc.lab.scenarios.results import junit_xml, repeat_command, summary
from plcsvc.lab.scenarios.scenario import Scenario
from plcsvc.lab.scenarios.simulation import Progress, Run

_MOST_EVENTS_SHOWN = 10


class Outputs(NamedTuple):
    csv: Path | None
    plot: Path | None
    junit: Path | None
    json: bool


def read_scenarios(files: Sequence[Path], seed: int | None, sets: Sequence[str]) -> list[Scenario]:
    for option in sets:
        if "=" not in option:
            raise BadInput(f"--set {quote(option)} has no value; write TAG=VALUE")
    overrides = tuple(option.partition("=")[::2] for option in sets)
    scenarios = [replace(Scenario.read(file), overrides=overrides) for file in files]
    for scenario in scenarios if seed is not None else ():
        if (vary := scenario.settings.vary) and vary.seeds:
            raise BadInput(
                scenario.document.blame("vary.seeds", "gives each run its seed; leave out --seed")
            )
    return scenarios if seed is None else [scenario.seeded(seed) for scenario in scenarios]


def run_scenarios(
    scenarios: Sequence[Scenario], runners: Sequence[Callable[[Progress], Run]], outputs: Outputs
) -> None:
    inputs = [d.path for s in scenarios for d in (s.document, s.plant, s.plc) if d]
    for option in ("csv", "plot", "junit"):
        check_target(f"--{option}", getattr(outputs, option), *inputs)
    targets = [path.resolve() for path in outputs[:3] if isinstance(path, Path)]
    if len(set(targets)) < len(targets):
        raise BadInput("--csv, --plot and --junit need a file each")
    check_plot(outputs.plot)

    runs = []
    for number, (scenario, runner) in enumerate(zip(scenarios, runners, strict=True), start=1):
        name = str(scenario.document.path)
        with progress(name) as report, redirect_stdout(sys.stderr):  # A user's model may print.
            run = runner(report)
        runs.append((name, run))
        suffix = f"-{number}-{scenario.document.path.stem}" if len(scenarios) > 1 else ""
        _write_files(name, run, outputs, suffix)
        if not outputs.json:
            _show(name, run)

    passed = all(run.passed for _, run in runs)
    if outputs.junit:
        with writing(outputs.junit):
            outputs.junit.write_bytes(junit_xml(runs))
    if outputs.json:
        document = {"passed": passed, "scenarios": [summary(name, run) for name, run in runs]}
        print(json.dumps(document, indent=2))
    raise typer.Exit(0 if passed else 1)


def _write_files(name: str, run: Run, outputs: Outputs, suffix: str) -> None:
    if outputs.csv:
        path = outputs.csv.with_stem(outputs.csv.stem + suffix)
        with writing(path), path.open("w", encoding="utf-8", newline="") as file:
            run.trace.write_csv(file, run.exported)
    if outputs.plot:
        from plcsvc.lab.scenarios.plots import plot_run

        path = outputs.plot.with_stem(outputs.plot.stem + suffix)
        with writing(path):
            plot_run(name, run).savefig(path)


def _show(name: str, run: Run) -> None:
    console.print(f"{name}: {run.trace.time[-1]:g} s, {len(run.trace.time)} scans", style="bold")
    if spread := run.spread:
        share = math.floor(1000 * spread.passed / spread.runs) / 10  # 99.99 must not show as 100.
        lines = [
            f"{spread.passed} of {spread.runs} runs pass, which is {share:g} %.",
            f"The worst is run {spread.worst}, which is shown below. It has",
            *(f"  {key} = {value:.10g}" for key, value in spread.values.items()),
            f"Repeat it with: {repeat_command(name, spread)}",
        ]
        console.print("\n".join(f"  {printable(line)}" for line in lines), soft_wrap=True)
    if run.trace.loops:
        headings = ("IAE", "ITAE", "Overshoot %", "Rise s", "Settling s", "OUT travel")
        table = Table("Loop", box=box.SIMPLE_HEAD)
        for heading in headings:
            table.add_column(heading, justify="right")
        for loop in run.trace.loops:
            m = loop_metrics(run.trace, loop)
            figures = (m.iae, m.itae, m.overshoot, m.rise_time, m.settling_time, m.output_travel)
            table.add_row(loop, *("–" if x is None else f"{x:.4g}" for x in figures))
        console.print(table)
    for time, event in run.events[:_MOST_EVENTS_SHOWN]:
        console.print(f"  at {time:g} s  {event}", soft_wrap=True)
    marks = [(v.passed, f"{v.name}: {v.message}") for v in run.verdicts]
    for passed, text in marks + [(False, failure) for failure in run.failures]:
        mark = Text("  pass  ", "green") if passed else Text("  FAIL  ", "bold red")
        console.print(Text.assemble(mark, text), soft_wrap=True)
