"""`plcsvc identify`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from plcsvc.cli import log_options as options
from plcsvc.cli.shell import Json, StateDir
from plcsvc.cli.simulate import Plot
from plcsvc.core.errors import BadInput

if TYPE_CHECKING:
    from plcsvc.lab.tuning.identify import Identified

_LOG = "A logged test: a CSV file, a workbook, or a controller file for its history."


def identify(
    context: typer.Context,
    log: Annotated[Path, typer.Argument(metavar="LOG", help=_LOG)],
    time: options.Time = None,
    cause: options.Input = None,
    effect: options.Output = None,
    model: options.Model = None,
    start: options.Start = None,
    end: options.End = None,
    input_before: options.Before = None,
    sample_period: options.Period = None,
    validity: options.Validity = None,
    decimal: options.Decimal = None,
    date_order: options.Order = None,
    time_unit: options.Unit = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    keep_outliers: options.Keep = False,
    loop: Annotated[str | None, options.text("NAME", "The loop, in a history.")] = None,
    state_dir: StateDir = None,
    plot: Plot = None,
    plant: Annotated[Path | None, options.text("F", "Write a plant file.")] = None,
    json: Json = False,
) -> None:
    """Fit a model with dead time to a logged test."""
    from json import dumps

    from plcsvc.cli.output import check_plot, check_target, writing

    check_plot(plot, log)
    check_target("--plant", plant, log)
    if plant and plant.exists():
        raise BadInput(f"--plant: {plant} exists; remove it, or choose another name")
    found = options.fit_log(log, context.params)
    if plot:
        from plcsvc.lab.tuning.pictures import plot_fit

        with writing(plot):
            plot_fit(str(log), found).savefig(plot)
    if plant:
        with writing(plant):
            plant.write_text(found.as_plant_file(), encoding="utf-8")
    print(dumps(found.as_data(), indent=2) if json else account(found))


def account(found: "Identified") -> str:
    fit = found.fit
    process, margins = fit.process, fit.margins
    lags = list(zip(process.time_constants, margins.time_constants, strict=True))
    rows = [
        ("Gain", process.gain, margins.gain, " per s" * process.integrates),
        *(("Time constant", *lag, " s") for lag in lags[: 2 if process.damping == 1 else 1]),
        ("Dead time", process.dead_time, margins.dead_time, " s"),
    ]
    if process.damping < 1:
        period = f", so its period is {process.period:.4g} s"
        rows.insert(2, ("Damping", process.damping, margins.damping, period))
    return "\n".join(
        [
            *(f"Note: {note}" for note in found.notes),
            f"\n{process.model.upper()} from {len(found.effect.time)} samples, with 95 % intervals",
            *(
                f"  {name:<14} {value:.4g} ± {margin:.2g}{unit}"
                for name, value, margin, unit in rows
            ),
            f"  {'RMS error':<14} {fit.rms_error:.3g} (R² {fit.explained:.4f})",
            *(f"Warning: {warning}" for warning in found.warnings),
        ]
    )
