from pathlib import Path
from typing import Annotated

import typer

from plcsvc.cli.shell import Json
from plcsvc.core.errors import BadInput, quote, suggest

STUDIES = ("cstr", "film", "sludge", "semibatch", "predictive")


def reproduce(
    study: Annotated[
        str | None,
        typer.Argument(metavar="[STUDY]", help=f"One of {', '.join(STUDIES)}; all if left out."),
    ] = None,
    report: Annotated[
        Path, typer.Option(metavar="F", help="Where to write the HTML report.")
    ] = Path("reproduce.html"),
    json: Json = False,
) -> None:
    """Show the papers' figures beside ours. Exits 1 if one is out of tolerance."""
    import json as encoding
    from importlib import import_module

    from plcsvc.cli.output import check_target, console, progress, writing
    from plcsvc.lab.studies.report import as_data, as_html, as_tables

    if study and study.lower() not in STUDIES:
        raise BadInput(f"there is no study {quote(study)}; {suggest(study, STUDIES)}")
    check_target("--report", report)
    studies = []
    for name in (study.lower(),) if study else STUDIES:
        with progress(name) as advance:
            studies.append(import_module(f"plcsvc.lab.studies.{name}").run(advance))
        if not json:
            console.print(*as_tables(studies[-1]))
    with writing(report):
        report.write_text(as_html(studies), encoding="utf-8")
    checks = [check for each in studies for check in each.checks if check.passed is not None]
    failed = sum(not check.passed for check in checks)
    if json:
        document = {
            "passed": not failed,
            "report": str(report),
            "studies": [*map(as_data, studies)],
        }
        print(encoding.dumps(document, indent=2))
    else:
        console.print(f"{len(checks) - failed} of {len(checks)} within tolerance. Plots: {report}")
    raise typer.Exit(1 if failed else 0)
