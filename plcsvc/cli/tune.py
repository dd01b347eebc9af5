"""`plcsvc tune`: its options, and which kind of tuning they ask for."""

from pathlib import Path
from typing import Annotated

import typer

from plcsvc.cli import identify
from plcsvc.cli import log_options as options
from plcsvc.cli.log_options import text
from plcsvc.cli.shell import Json, StateDir
from plcsvc.cli.simulate import Plot
from plcsvc.core.errors import BadInput, quote, suggest

_LAWS = "pid", "predictive", "adaptive_pid", "pole_placement"
_BY_RULE = "closed_loop_time", "law"
# These options replace the keys of the same names in a scenario's [tune] table.
_SEARCH_KEYS = "objective", "max_overshoot", "max_travel", "method", "generations"
_ONLY_FOR = {
    "a model": (
        *("gain", "gain_per_second", "time_constant", "damping", "dead_time"),
        *("ultimate_gain", "ultimate_period"),
    ),
    "a log": options.NAMES,
    "a scenario": ("vary", *_SEARCH_KEYS, "seed"),
}


def tune(
    context: typer.Context,
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[LOG|PLC.toml|SCENARIO.toml]",
            help="A logged test, a controller file for its history, or a scenario.",
        ),
    ] = None,
    gain: Annotated[float | None, text("K", "A model's gain, with its sign.")] = None,
    gain_per_second: Annotated[float | None, text("K", "Its gain, if it integrates.")] = None,
    damping: Annotated[float | None, text("Z", "Its damping, if it oscillates.")] = None,
    time_constant: Annotated[
        list[str] | None, text("T", "Its time constant. Give it twice if it has two.")
    ] = None,
    dead_time: Annotated[str | None, text("T", "Its dead time.")] = None,
    ultimate_gain: Annotated[float | None, text("K", "The gain at which it oscillates.")] = None,
    ultimate_period: Annotated[str | None, text("T", "The period of that oscillation.")] = None,
    closed_loop_time: Annotated[
        str | None, text("T", "For SIMC, IMC and a law; longer is calmer.")
    ] = None,
    law: Annotated[str | None, text("TYPE", f"Print this law's table: {', '.join(_LAWS)}.")] = None,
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
    state_dir: StateDir = None,
    vary: Annotated[list[str] | None, text("NAME=LOW:HIGH", "A parameter to search for.")] = None,
    objective: Annotated[str | None, text("itae|iae", "What to minimise.")] = None,
    max_overshoot: Annotated[float | None, text("PERCENT", "A limit for the search.")] = None,
    max_travel: Annotated[float | None, text("X", "A limit on the sum of OUT's moves.")] = None,
    method: Annotated[str | None, text("ga|de", "Genetic, or differential evolution.")] = None,
    generations: Annotated[
        int | None, text("N", "How many generations, of 40 candidates each.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="The seed of the search.")
    ] = None,
    loop: Annotated[str | None, text("NAME", "The loop to tune.")] = None,
    controller: Annotated[str | None, text("NAME", "The name of its law.")] = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Compute controller settings.

    From a model, a log, or an ultimate gain and period, it compares tuning rules, or derives the
    table of a predictive or an adaptive law. From a scenario, it searches for the
    parameters of any law.
    """
    from plcsvc.cli.output import check_plot

    source = _source_of(file)
    _refuse_unused_options(context, source)
    if law is not None and law not in _LAWS:
        raise BadInput(f"--law: there is no rule for {quote(law)}; {suggest(law, _LAWS)}")
    check_plot(plot, *([file] if file else []))

    if file and source == "a scenario":
        from plcsvc.cli.tune_search import tune_scenario

        keys = "loop", "controller", *_SEARCH_KEYS
        given = {key: context.params[key] for key in keys if context.params[key] is not None}
        tune_scenario(file, given, vary or [], 1 if seed is None else seed, plot, json)
        return
    from plcsvc.cli.tune_rules import Wish, known_from, tune_by_rule

    found = None
    if file:
        found = options.fit_log(file, context.params)
        if not found.has_input:
            remedy = "divide the gain from `identify` by your step, and give it as an option"
            raise BadInput(f"{file}: has no input; {remedy}")
        if not json:
            print(identify.account(found))
    known = found.fit.process if found else known_from(context.params)
    loop = loop or (found.loop if found else None)
    wish = Wish(law or "pid", closed_loop_time, loop, controller or "main")
    tune_by_rule(known, found, wish, plot, json)


def _source_of(file: Path | None) -> str:
    """A controller file stands for its history. A scenario has `plc` as a path, and not a table."""
    from plcsvc.files.document import Document

    if file is None or file.suffix.lower() != ".toml":
        return "a log" if file else "a model"
    tables = {
        key.lower() for key, value in Document.read(file).table.items() if isinstance(value, dict)
    }
    return "a log" if tables & {"plc", "loop"} else "a scenario"


def _refuse_unused_options(context: typer.Context, source: str) -> None:
    unused = [name for kind, names in _ONLY_FOR.items() if kind != source for name in names]
    unused += _BY_RULE if source == "a scenario" else ()
    for option in context.command.params:
        if option.name in unused:
            value = context.params[option.name or ""]
            if value is not False and value not in (None, (), []):  # 0 equals False, but is given.
                raise BadInput(f"{option.opts[0]} does not apply to {source}; leave it out")
