from typing import Annotated

import typer

from plcsvc.cli.read import Patterns
from plcsvc.cli.shell import DEFAULT_URL, Url, UserName
from plcsvc.core.errors import blaming


def watch(
    tags: Patterns = None,
    url: Url = DEFAULT_URL,
    user: UserName = None,
    every: Annotated[str, typer.Option(metavar="DURATION", help="Time between looks.")] = "250ms",
    count: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop after N looks.")
    ] = None,
) -> None:
    """Show tags as they change; every loop if none is named. Ctrl-C stops."""
    from plcsvc.cli.live import follow
    from plcsvc.core.duration import parse_duration
    from plcsvc.host.stopping import run_until_stopped

    with blaming("--every"):
        interval = max(parse_duration(every), 0.01)
    run_until_stopped(follow(url, user, tags or [], interval, count))
