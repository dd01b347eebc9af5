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

    Start with `plcsvc demo`.
    """


command: Callable[..., None]
for command in (demo.demo, run.run, check.check, init.init, schema.schema, read.read):
    app.command()(command)
# Without this, a negative value would be taken for an option.
app.command(context_settings={"ignore_unknown_options": True})(write.write)
for command in (
    watch.watch,
    browse.browse,
    tags.tags,
    history.history,
    alarms.alarms,
    state.export,
    state.changes,
    state.backup,
    health.health,
    simulate.simulate,
    hil.hil,
    reproduce.reproduce,
    identify.identify,
    tune.tune,
):
    app.command()(command)
for name, group in {"batch": batch, "user": user, "cert": cert}.items():
    app.add_typer(group.app, name=name)


def main() -> None:
    run_app(app, "plcsvc")
