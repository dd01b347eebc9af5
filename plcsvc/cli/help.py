"""Plain `--help` that lists the commands by job, and ends with examples."""

from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from plcsvc.cli.examples import EXAMPLES

_WHOLE_SENTENCE = 200  # A summary that is longer than its line is wrapped, and not cut short.


class Command(TyperCommand):
    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        _write_examples(formatter, EXAMPLES.get(ctx.command_path, ()))


class Group(TyperGroup):
    def by_job(self) -> dict[str, list[str]]:
        """A command's job is its `rich_help_panel`, which Typer's plain help would ignore."""
        jobs: dict[str, list[str]] = {}
        for name, command in self.commands.items():
            job = getattr(command, "rich_help_panel", None)
            jobs.setdefault(job if isinstance(job, str) else "Commands", []).append(name)
        return jobs

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for job, names in self.by_job().items():
            summaries = (self.commands[name].get_short_help_str(_WHOLE_SENTENCE) for name in names)
            with formatter.section(job):
                formatter.write_dl(
                    list(zip((n.ljust(width) for n in names), summaries, strict=True))
                )

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        first = f"{ctx.command_path} {next(iter(self.commands))}"
        _write_examples(formatter, EXAMPLES.get(first, ())[:1])


class App(typer.Typer):
    def command(self, *arguments: Any, **options: Any) -> Any:
        return super().command(*arguments, cls=Command, **options)


def _write_examples(formatter: Any, lines: tuple[str, ...]) -> None:
    """They are never wrapped, so that they can be pasted."""
    if lines:
        with formatter.section("Examples" if len(lines) > 1 else "Example"):
            formatter.write("".join(f"  {line}\n" for line in lines))
