"""The terminal and the files that commands write."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic

from rich.console import Console
from rich.progress import Progress

from plcsvc.core.errors import BadInput, Failure

console = Console(markup=False, highlight=False, emoji=False)
if not console.is_terminal:
    console.width = 160  # a pipe has no edge to wrap at

_PLOT_TYPES = (".png", ".svg", ".pdf")
_QUIET = 1.0  # seconds before a job counts as long
_LINE_EVERY = 5.0


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """On standard error: a bar on a terminal, or else a line now and then."""
    errors = Console(stderr=True, markup=False, highlight=False)
    bar = Progress(console=errors, transient=True, redirect_stdout=False)
    task = bar.add_task(label.replace("[", "\\["), total=1)
    due = monotonic() + _QUIET

    def report(done: float) -> None:
        nonlocal due
        if monotonic() < due:
            return
        if errors.is_terminal:
            bar.start()
            bar.update(task, completed=done)
        else:
            errors.print(f"{label}: {done:.0%}")
            due = monotonic() + _LINE_EVERY

    try:
        yield report
    finally:
        if errors.is_terminal:
            bar.stop()


def check_target(option: str, path: Path | None, *inputs: Path) -> None:
    """Refuse before a long run, not after it."""
    if path is None:
        return
    if path.is_dir() or not path.parent.is_dir():
        raise BadInput(f"{option}: cannot write {path}; name a file in a folder that exists")
    if path.exists() and any(path.samefile(source) for source in inputs):
        raise BadInput(f"{option}: {path} is one of the inputs; choose another name")


def check_plot(path: Path | None, *inputs: Path) -> None:
    check_target("--plot", path, *inputs)
    if path and path.suffix.lower() not in _PLOT_TYPES:
        raise BadInput(f"--plot: {path} must end in one of {', '.join(_PLOT_TYPES)}")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Failure(f"cannot write {path}: {error.strerror}") from None
