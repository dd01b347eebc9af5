from pathlib import Path
from typing import Annotated, Any

import typer

from plcsvc.cli import identify
from plcsvc.cli.shell import Json
from plcsvc.cli.simulate import Plot
from plcsvc.core.errors import BadInput

_FOR = {
    "a model": ("gain", "time_constant", "dead_time", "ultimate_gain", "ultimate_period"),
    "a log": (
        "time",
        "cause",
        "effect",
        "model",
        "input_before",
        "decimal",
        "date_order",
        "time_unit",
    ),
    "a scenario": (
        "vary",
        "objective",
        "max_overshoot",
        "max_travel",
        "method",
        "generations",
        "seed",
    ),
}


def _text(metavar: str, about: str) -> Any:
    return typer.Option(metavar=metavar, help=about)


def tune(
    context: typer.Context,
    file: Annotated[Path | None, typer.Argument(metavar="[LOG|SCENARIO.toml]")] = None,
    gain: Annotated[float | None, _text("K", "A model's gain, with its sign.")] = None,
    time_constant: Annotated[
        list[str] | None, _text("T", "Its time constant; twice for two.")
    ] = None,
    dead_time: Annotated[str | None, _text("T", "Its dead time.")] = None,
    ultimate_gain: Annotated[float | None, _text("K", "The gain at which it oscillates.")] = None,
    ultimate_period: Annotated[str | None, _text("T", "The period of that.")] = None,
    closed_loop_time: Annotated[
        str | None, _text("T", "For SIMC and IMC; longer is calmer.")
    ] = None,
    time: identify.Time = None,
    cause: identify.Input = None,
    effect: identify.Output = None,
    model: Annotated[identify.ModelName | None, typer.Option(help="One lag or two.")] = None,
    input_before: identify.Before = None,
    decimal: identify.Decimal = None,
    date_order: identify.Order = None,
    time_unit: identify.Unit = None,
    vary: Annotated[list[str] | None, _text("NAME=LOW:HIGH", "A parameter to search for.")] = None,
    objective: Annotated[str | None, _text("itae|iae", "What to minimise.")] = None,
    max_overshoot: Annotated[float | None, _text("PERCENT", "A limit for the search.")] = None,
    max_travel: Annotated[float | None, _text("X", "A limit on the sum of OUT's moves.")] = None,
    method: Annotated[str | None, _text("ga|de", "Genetic, or differential evolution.")] = None,
    generations: Annotated[int | None, _text("N", "Of 40 candidates each.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, metavar="N", help="Of the search.")] = None,
    loop: Annotated[str | None, _text("NAME", "The loop.")] = None,
    controller: Annotated[str | None, _text("NAME", "Its law.")] = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Compute controller settings.

    From a model, a log, or an ultimate gain and period, it compares tuning rules. From a scenario,
    it searches for the parameters of any law.
    """
    from plcsvc.cli.output import check_plot

    source = (
        "a model" if file is None else "a scenario" if file.suffix.lower() == ".toml" else "a log"
    )
    unused = [name for kind, names in _FOR.items() if kind != source for name in names]
    for option in context.command.params:
        foreign = option.name in unused or (option.name, source) == (
            "closed_loop_time",
            "a scenario",
        )
        if foreign and context.params[option.name or ""] not in (None, (), []):
            raise BadInput(f"{option.opts[0]} does not apply to {source}; leave it out")
    check_plot(plot, *([file] if file else []))

    if file and source == "a scenario":
        from plcsvc.cli.tune_search import tune_scenario

        keys = (
            "loop",
            "controller",
            "objective",
            "max_overshoot",
            "max_travel",
            "method",
            "generations",
        )
        given = {key: context.params[key] for key in keys if context.params[key] is not None}
        tune_scenario(file, given, vary or [], 1 if seed is None else seed, plot, json)
        return
    from plcsvc.cli.tune_rules import known_from, tune_by_rule

    if file:
        choices = time, cause, effect, decimal, date_order, time_unit
        found = identify.fit_log(file, model or "fopdt", input_before, *choices)
        if len(found.cause.time) == 1:
            remedy = "divide the gain from `identify` by your step, and give it as --gain"
            raise BadInput(f"{file}: has no input; {remedy}")
        if not json:
            print(identify.account(found))
    known = (
        found.fit.process
        if file
        else known_from(gain, time_constant, dead_time, ultimate_gain, ultimate_period)
    )
    tune_by_rule(
        known,
        closed_loop_time,
        f"{loop or 'TIC101'}.controllers.{controller or 'main'}",
        plot,
        json,
    )
