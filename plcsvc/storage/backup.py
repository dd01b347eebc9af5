"""A consistent copy of a state folder, whether or not a service is using it."""

import shutil
from contextlib import closing
from pathlib import Path
from tempfile import mkdtemp

from plcsvc.core.errors import BadInput, Failure
from plcsvc.storage import database as db
from plcsvc.storage import history_file, state_file
from plcsvc.storage.files import never_existed, sync
from plcsvc.storage.state_file import for_a_command

_PLAIN = "users.json", "users.exist", "pki"  # Each file in these is only ever replaced whole.


def back_up(folder: Path, target: Path) -> list[str]:
    """`target` appears complete or not at all. Returns the names in it."""
    try:
        if not never_existed(target) and (not target.is_dir() or any(target.iterdir())):
            raise BadInput(f"{target} exists; give a new or an empty folder")
        target.absolute().parent.mkdir(parents=True, exist_ok=True)
        # An empty folder that exists may be a mount point, or have a parent that is not ours.
        draft = Path(
            mkdtemp(prefix=".unfinished-", dir=target if target.exists() else target.parent)
        )
        try:
            _copy(folder, draft)
            for path in (*draft.rglob("*"), draft):
                sync(path)
            if draft.parent.samefile(target.parent) and not target.exists():
                draft.rename(target)
            else:  # The retained state goes last, so a folder that has it has everything.
                for path in sorted(draft.iterdir(), key=lambda path: path.name == state_file.FILE):
                    path.rename(target / path.name)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        return sorted(path.name for path in target.iterdir())
    except OSError as error:
        raise Failure(f"{error.filename or target} cannot be copied: {db.why(error)}") from None


def _copy(folder: Path, draft: Path) -> None:
    state, history = folder / state_file.FILE, folder / history_file.FILE
    _copy_database(state, draft)
    with for_a_command(state):
        if damage := state_file.read(draft / state.name).damage:
            raise db.Damaged(damage)
    if not never_existed(history):
        _copy_database(history, draft)
        with for_a_command(history), closing(db.connect_to_read(draft / history.name)) as copy:
            db.require_intact(copy, "quick_check(1)")
    for path in (folder / name for name in _PLAIN):
        if path.is_dir():
            shutil.copytree(path, draft / path.name)
        elif not never_existed(path):
            shutil.copy(path, draft)


def _copy_database(path: Path, draft: Path) -> None:
    """In one step, and so of one moment. The copy needs no side file, even on a read-only disk."""
    with for_a_command(path):
        source = db.connect_to_read(path)
    with closing(source), closing(db.connect(draft / path.name, "mode=rwc")) as copy:
        try:
            source.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
        except db.TROUBLE as error:
            raise Failure(f"{path} cannot be copied: {db.why(error)}") from None
