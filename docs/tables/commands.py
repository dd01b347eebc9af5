"""The command reference, from what `--help` shows."""

import re
from collections.abc import Iterator
from typing import Any

from typer.main import get_command

from docs.tables.markdown import anchor, table
from plant_emulator.cli import app as plant_emulator
from plcsvc.cli.app import app as plcsvc
from plcsvc.cli.examples import EXAMPLES


def _with_subcommands(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from _with_subcommands(f"{name} {word}", inner)


COMMANDS = {
    **dict(_with_subcommands("plcsvc", get_command(plcsvc))),
    **dict(_with_subcommands("plant-emulator", get_command(plant_emulator))),
}


def jobs() -> str:
    rows = [
        (job, ", ".join(f"[`{name}`](#{anchor(f'plcsvc {name}')})" for name in names))
        for job, names in COMMANDS["plcsvc"].by_job().items()
    ]
    return table(("To", "Use"), rows)


def command(*words: str) -> str:
    found = COMMANDS[name := " ".join(words)]
    about = "\n\n".join(" ".join(part.split()) for part in found.help.split("\n\n"))
    if name not in EXAMPLES:  # It only holds subcommands.
        return about
    context = found.context_class(found)
    records = filter(None, (each.get_help_record(context) for each in found.params))
    options = table(("Argument or option", "Meaning"), (_row(*record) for record in records))
    return "\n\n".join((about, "\n".join(("```sh", *EXAMPLES[name], "```")), options))


def _row(option: str, text: str) -> tuple[str, str]:
    """The help ends with the default and the limits, in square brackets."""
    meaning, _, notes = text.partition("  [")
    if not option.startswith("-"):
        option = re.sub(r" <[^|]*>$", "", option)  # The type of an argument tells nothing.
    return f"`{option}`", f"{meaning} `[{notes}`" if notes else meaning
