"""What the commands of both programs share: options, and how failures reach the shell."""

import atexit
import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from plcsvc.cli.help import App, Group
from plcsvc.core.errors import Failure
from plcsvc.host.collector import collect_for_the_last_time


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("plcsvc"))
        raise typer.Exit


Version = Annotated[
    bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
]
Level = Annotated[LogLevel, typer.Option("--log-level", case_sensitive=False, help="What to log.")]
Listen = Annotated[
    str | None,
    typer.Option("--endpoint", metavar="URL", help="Serve here, whatever the file says."),
]
Insecure = Annotated[
    bool, typer.Option("--insecure", help="Allow an address other than loopback without security.")
]
SpeedOption = Annotated[
    str | None,
    typer.Option("--speed", metavar="N|lockstep", help="The speed, whatever the file says."),
]
PlcArgument = Annotated[Path, typer.Argument(metavar="PLC.toml", help="The controller file.")]
StateDir = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The state folder, whatever the file says.")
]
# Started by `demo` or `hil`: it has no security, and stops with its parent.
Supervised = Annotated[bool, typer.Option("--supervised", hidden=True)]
OnTrial = Annotated[bool, typer.Option("--on-trial", hidden=True)]  # paused, for a test runner
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Url = Annotated[
    str, typer.Option("--url", metavar="URL", envvar="PLCSVC_URL", help="The service's endpoint.")
]
UserName = Annotated[
    str | None,
    typer.Option(
        "--user",
        metavar="NAME",
        envvar="PLCSVC_USER",
        help="Log in. The password is asked for, unless PLCSVC_PASSWORD has it.",
    ),
]
DEFAULT_URL = "opc.tcp://127.0.0.1:4840"


def make_app() -> typer.Typer:
    return App(
        cls=Group,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # plain help needs no import of rich, and shows [tables] as typed
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def run_app(app: typer.Typer, name: str) -> None:
    # The matrices here are small, and a BLAS thread that spins takes a core from the scan.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(collect_for_the_last_time)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name=name)
    except Failure as failure:
        for line in str(failure).splitlines():
            print(f"error: {line}", file=sys.stderr)
        sys.exit(failure.exit_status)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
