from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from plcsvc.cli.shell import Json
from plcsvc.cli.simulate import Plot
from plcsvc.core.errors import BadInput

if TYPE_CHECKING:
    from plcsvc.lab.tuning.identify import Identified

ModelName = StrEnum("ModelName", "fopdt sopdt")
DateOrder = StrEnum("DateOrder", "dmy mdy ymd")
TimeUnit = StrEnum("TimeUnit", "ns us ms s min h d")

Time = Annotated[str | None, typer.Option(metavar="C", help="A heading, or a column from 1.")]
Input = Annotated[str | None, typer.Option("--input", metavar="C", help="What was stepped.")]
Output = Annotated[str | None, typer.Option("--output", metavar="C", help="What responded.")]
Model = Annotated[ModelName, typer.Option(case_sensitive=False, help="One lag or two.")]
Before = Annotated[float | None, typer.Option(metavar="U", help="The input before the log began.")]
Decimal = Annotated[str | None, typer.Option(metavar=".|,", help="The decimal mark.")]
Order = Annotated[
    DateOrder | None, typer.Option(case_sensitive=False, help="Of day, month and year.")
]
Unit = Annotated[
    TimeUnit | None, typer.Option(case_sensitive=False, help="Of times that are numbers.")
]


def identify(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A logged test, such as a CSV file.")],
    time: Time = None,
    cause: Input = None,
    effect: Output = None,
    model: Model = ModelName.fopdt,
    input_before: Before = None,
    decimal: Decimal = None,
    date_order: Order = None,
    time_unit: Unit = None,
    plot: Plot = None,
    plant: Annotated[Path | None, typer.Option(metavar="F", help="Write a plant file.")] = None,
    json: Json = False,
) -> None:
    """Fit a model with dead time to a logged test."""
    import json as encoding

    from plcsvc.cli.output import check_plot, check_target, writing

    check_plot(plot, log)
    check_target("--plant", plant, log)
    if plant and plant.exists():
        raise BadInput(f"--plant: {plant} exists; remove it, or choose another name")
    found = fit_log(log, model, input_before, time, cause, effect, decimal, date_order, time_unit)
    if plot:
        from plcsvc.lab.tuning.pictures import plot_fit

        with writing(plot):
            plot_fit(str(log), found).savefig(plot)
    if plant:
        with writing(plant):
            plant.write_text(found.as_plant_file(), encoding="utf-8")
    print(encoding.dumps(found.as_data(), indent=2) if json else account(found))


def fit_log(log: Path, model: str, before: float | None, *choices: str | None) -> "Identified":
    from plcsvc.lab.logs.log import Options
    from plcsvc.lab.tuning.identify import identify

    options = Options(*choices)
    if options.decimal not in (None, ".", ","):
        raise BadInput("--decimal takes . or ,")
    if not abs(before or 0) < 1e30:
        raise BadInput("--input-before takes a finite number")
    return identify(log, options, str(model), before)


def account(found: "Identified") -> str:
    fit = found.fit
    process, margins = fit.process, fit.margins
    lags = zip(process.time_constants, margins.time_constants, strict=True)
    rows = [
        ("Gain", process.gain, margins.gain, ""),
        *(("Time constant", value, margin, " s") for value, margin in lags),
        ("Dead time", process.dead_time, margins.dead_time, " s"),
    ]
    return "\n".join(
        [
            *(f"Note: {note}" for note in found.notes),
            f"\n{found.model.upper()} from {len(found.effect.time)} samples, with 95 % intervals",
            *(
                f"  {name:<14} {value:.4g} ± {margin:.2g}{unit}"
                for name, value, margin, unit in rows
            ),
            f"  {'RMS error':<14} {fit.rms_error:.3g} (R² {fit.explained:.4f})",
            *(f"Warning: {warning}" for warning in found.warnings),
        ]
    )
