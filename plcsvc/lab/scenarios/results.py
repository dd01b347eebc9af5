"""A run's results for other programs: JSON and JUnit."""

import shlex
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any
from xml.etree import ElementTree

from plcsvc.core.errors import printable
from plcsvc.lab.scenarios.metrics import loop_metrics
from plcsvc.lab.scenarios.simulation import Run, Spread


def summary(name: str, run: Run) -> dict[str, Any]:
    return {
        "scenario": name,
        "passed": run.passed,
        "loops": {loop: asdict(loop_metrics(run.trace, loop)) for loop in run.trace.loops},
        "expectations": [
            {"name": v.name, "passed": v.passed, "message": v.message, "failed_at": v.failed_at}
            for v in run.verdicts
        ],
        "events": [{"time": time, "message": message} for time, message in run.events],
        "failures": run.failures,
        **({"vary": _spread(name, run.spread)} if run.spread else {}),
    }


def repeat_command(name: str, spread: Spread) -> str:
    return shlex.join(["plcsvc", "simulate", name, *spread.options, "--run", str(spread.worst)])


def _spread(name: str, spread: Spread) -> dict[str, Any]:
    worst = {"run": spread.worst, "values": spread.values, "repeat": repeat_command(name, spread)}
    return {"runs": spread.runs, "passed": spread.passed, "worst": worst}


def junit_xml(runs: Sequence[tuple[str, Run]]) -> bytes:
    """A suite per scenario: a case per expectation, and one for the run itself."""
    root = ElementTree.Element("testsuites")
    for name, run in runs:
        name = printable(name)
        cases = [(v.name, "" if v.passed else v.message) for v in run.verdicts]
        if run.failures or not cases:
            cases.append(("runs to its end", "; ".join(run.failures)))
        failures = sum(bool(problem) for _, problem in cases)
        counts = {"tests": str(len(cases)), "failures": str(failures), "errors": "0"}
        suite = ElementTree.SubElement(root, "testsuite", {"name": name, **counts})
        for title, problem in cases:
            case = ElementTree.SubElement(suite, "testcase", classname=name, name=printable(title))
            if problem:
                ElementTree.SubElement(case, "failure", message=printable(problem))
    ElementTree.indent(root)
    xml: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return xml
