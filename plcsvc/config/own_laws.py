"""Finding users' own laws in a controller file, and trying them where they can do no harm."""

import asyncio
import sys
from asyncio.subprocess import DEVNULL
from contextlib import suppress

from plcsvc.core.errors import BadInput
from plcsvc.files.document import Document

_PATIENCE = 30.0


async def require_harmless(document: Document) -> None:
    """Checking a file runs its laws' code, so a running service lets another process go first."""
    if not _names_a_class(document.table):
        return
    command = sys.executable, "-P", "-m", "plcsvc", "check", str(document.path.resolve())
    trial = await asyncio.create_subprocess_exec(
        *command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL
    )
    try:
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE):
                await trial.wait()
        status = trial.returncode
    finally:
        with suppress(ProcessLookupError):
            trial.kill()
    if status not in (0, BadInput.exit_status):
        what = f"did not return within {_PATIENCE:g} s" if status is None else "crashed"
        problem = f"one of its own laws or programs {what} while it was imported or checked"
        raise BadInput(document.blame("", f"{problem}; try the file with `plcsvc check`"))


def _names_a_class(table: dict[str, object]) -> bool:
    return any(
        _names_a_class(value)
        if isinstance(value, dict)
        else key.lower() == "type" and ":" in str(value)
        for key, value in table.items()
    )
