from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from plcsvc.cli.shell import PlcArgument, make_app
from plcsvc.core.errors import BadInput, quote, suggest

if TYPE_CHECKING:
    from plcsvc.blocks.batch.recipe import Recipe
    from plcsvc.control.qilc.model import BatchModel

app = make_app()

Plant = Annotated[Path, typer.Argument(metavar="PLANT.toml", help="A model of the process.")]
Which = Annotated[
    str | None,
    typer.Option("--batch", metavar="NAME", help="Which batch unit, if there are several."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace a file that exists.")]


@app.callback()
def batch() -> None:
    """Make the model that a learning batch controller needs."""


@app.command()
def linearise(
    plc: PlcArgument,
    plant: Plant,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="TAG=SD", help="A plant tag's standard deviation between batches."),
    ] = None,
    name: Which = None,
    force: Force = False,
) -> None:
    """Linearise a plant model around a nominal batch."""
    from plcsvc.cli.output import progress
    from plcsvc.files.document import Document
    from plcsvc.lab.batch.linearise import linearise

    recipe, target = _recipe(plc, name)
    _may_write(target, force)
    try:
        spreads = {tag: float(sd) for tag, _, sd in (each.partition("=") for each in vary or [])}
    except ValueError:
        raise BadInput("--vary takes TAG=SD, such as R1.Parameters.CA0=0.01") from None
    with progress("linearising") as report:
        model = linearise(recipe, Document.read(plant), spreads, report)
    _save(model, recipe, target, f"linearised from {plant.name}")


@app.command()
def regress(
    plc: PlcArgument,
    logs: Annotated[list[Path], typer.Argument(metavar="LOG.csv...", help="Logged batches.")],
    name: Which = None,
    force: Force = False,
) -> None:
    """Fit the model to logged batches."""
    from plcsvc.lab.batch.logs import read_logs
    from plcsvc.lab.batch.regress import regress

    recipe, target = _recipe(plc, name)
    _may_write(target, force)
    records = [record for log in logs for record in read_logs(recipe, log)]
    try:
        fit = regress(recipe, records)
    except BadInput as error:
        raise BadInput(f"{', '.join(map(str, logs))}: {error}") from None
    for signal, share in fit.explained.items():
        advice = "" if share > 0.5 else "; too little to learn from, so vary the inputs more"
        print(f"{signal}: the inputs explain {max(share, 0):.0%} of its variation{advice}")
    _save(fit.model, recipe, target, f"regressed from {len(records)} batches")


@app.command()
def trials(
    plc: PlcArgument,
    plant: Plant,
    log: Annotated[Path, typer.Argument(metavar="LOG.csv", help="Where to write them.")],
    count: Annotated[
        int, typer.Option(min=1, max=1000, metavar="N", help="How many batches.")
    ] = 30,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The seed of the variations.")] = 1,
    name: Which = None,
    force: Force = False,
) -> None:
    """Log varied batches on a plant model, to rehearse `regress`."""
    from plcsvc.cli.output import writing
    from plcsvc.files.document import Document
    from plcsvc.lab.batch.bench import trial_batches
    from plcsvc.lab.batch.logs import write_logs

    recipe, _ = _recipe(plc, name)
    _may_write(log, force)
    records = trial_batches(recipe, Document.read(plant), count, seed)
    with writing(log), log.open("w", encoding="utf-8", newline="") as file:
        write_logs(recipe, records, file)
    print(f"wrote {log}")


def _recipe(plc: Path, name: str | None) -> "tuple[Recipe, Path]":
    from plcsvc.blocks.batch.definition import BatchDefinition
    from plcsvc.blocks.batch.recipe import Recipe
    from plcsvc.config.plc import read_plc
    from plcsvc.files.document import Document

    document = Document.read(plc)
    batches = read_plc(document).of_kind(BatchDefinition)
    if name is None and len(batches) != 1:
        raise BadInput(f"{plc} has {len(batches)} [batch] tables; add one, or choose with --batch")
    if (settings := batches.get(name or next(iter(batches)))) is None:
        raise BadInput(f"{plc} has no batch {quote(name)}; {suggest(name or '', batches)}")
    return Recipe(settings), document.resolve(settings.model)


def _may_write(path: Path, force: bool) -> None:
    from plcsvc.cli.output import check_target

    check_target("output", path)
    if path.exists() and not force:
        raise BadInput(f"{path} exists; replace it with --force")


def _save(model: "BatchModel", recipe: "Recipe", path: Path, origin: str) -> None:
    from plcsvc.blocks.batch.model_file import model_text
    from plcsvc.cli.output import writing

    with writing(path):
        partial = path.with_name(f"{path.name}.partial")
        partial.write_text(model_text(model, recipe.layout, origin), encoding="utf-8")
        partial.replace(path)
    print(f"wrote {path}: {model.a.shape[1]} states, {model.steps} samples")
