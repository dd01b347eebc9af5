"""The `plcsvc` command."""

from collections.abc import Callable

from plcsvc.cli import (
    alarms,
    batch,
    browse,
    cert,
    check,
    demo,
    health,
    hil,
    history,
    identify,
    init,
    read,
    reproduce,
    run,
    schema,
    simulate,
    state,
    tags,
    tune,
    user,
    watch,
    write,
)
from plcsvc.cli.shell import Version, make_app, run_app

app = make_app()


@app.callback()
def plcsvc(version: Version = False) -> None:
    """A soft PLC for process control. Soft real time, and not a safety system.

    Start with `plcsvc demo`. `plcsvc COMMAND --help` gives a command's options and examples.
    """


JOBS: dict[str, tuple[Callable[..., None], ...]] = {
    "Set up a plant": (demo.demo, init.init, schema.schema, check.check, browse.browse),
    "Run and operate": (run.run, read.read, write.write, watch.watch, health.health),
    "Look back": (history.history, alarms.alarms, state.changes, state.export),
    "Model and tune": (identify.identify, tune.tune),
    "Test": (simulate.simulate, hil.hil, reproduce.reproduce),
    "Administer": (tags.tags, state.backup),
}
for job, commands in JOBS.items():
    for command in commands:
        # Without this, `write` would take a negative value for an option.
        settings = {"ignore_unknown_options": command is write.write}
        app.command(rich_help_panel=job, context_settings=settings)(command)
app.add_typer(batch.app, name="batch", rich_help_panel="Model and tune")
app.add_typer(user.app, name="user", rich_help_panel="Administer")
app.add_typer(cert.app, name="cert", rich_help_panel="Administer")


def main() -> None:
    run_app(app, "plcsvc")
