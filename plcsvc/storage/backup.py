"""A consistent copy of a state folder, whether or not a service is using it.

A backup holds the modes of an earlier time, so the service must know when it starts from one.
"""

import shutil
from contextlib import closing
from pathlib import Path
from tempfile import mkdtemp

from plcsvc.core.errors import BadInput, Failure
from plcsvc.storage import database as db
from plcsvc.storage import history_file, lock, state_file
from plcsvc.storage.files import never_existed, size_of, sync

MARK = "backup"  # A backup's state.db has this retained key until a service starts from it.
_DRAFT = ".unfinished-"
_PLAIN = "users.json", "users.exist", "pki"  # Each file in these is only ever replaced whole.


def back_up(folder: Path, target: Path) -> tuple[list[str], list[str]]:
    """Copy `folder`, and return the names in `target` and what is wrong with them.

    A Failure leaves `target` empty.
    """
    try:
        if target.resolve().is_relative_to(folder.resolve()):
            raise BadInput(f"{target} is inside the state folder; give a folder outside it")
        if not never_existed(target) and (not target.is_dir() or _names_in(target)):
            raise BadInput(f"{target} exists; give a new or an empty folder")
        target.absolute().parent.mkdir(parents=True, exist_ok=True)
        # An empty folder that exists may be a mount point, or have a parent that is not ours.
        draft = Path(mkdtemp(prefix=_DRAFT, dir=target if target.exists() else target.parent))
        try:
            flaws = _copy(folder, draft)
            for path in (*draft.rglob("*"), draft):
                sync(path)
            if draft.parent.samefile(target.parent) and not target.exists():
                draft.rename(target)
            else:  # The retained state goes last, so a folder that has it has everything.
                for path in sorted(draft.iterdir(), key=lambda path: path.name == state_file.FILE):
                    path.rename(target / path.name)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        return _names_in(target), flaws
    except OSError as error:
        raise Failure(f"{error.filename or target} cannot be copied: {db.why(error)}") from None


def has_only_a_backups_files(folder: Path) -> bool:
    """Recognise a backup without MARK: one that an earlier release made, or one of version 1.

    A backup has a note in `lock`, and lacks two files that a service leaves beside such a note.
    """
    left_by_a_service = folder / lock.SCAN_FILE, db.side_file(folder / state_file.FILE, "-journal")
    return bool(size_of(folder / lock.FILE)) and all(map(never_existed, left_by_a_service))


def _names_in(target: Path) -> list[str]:
    """List a folder, without what formatting a disk or killing a backup leaves in it."""
    names = (path.name for path in target.iterdir())
    return sorted(name for name in names if not name.startswith((_DRAFT, "lost+found")))


def _copy(folder: Path, draft: Path) -> list[str]:
    state, history = folder / state_file.FILE, folder / history_file.FILE
    behind = lock.is_behind(folder)
    _copy_database(state, draft)
    lock.write_note(draft, behind)
    flaws = [lock.BEHIND] if behind else []
    with db.for_a_command(state):
        if damage := state_file.read(draft / state.name).damage:
            raise db.Damaged(damage)
    _mark(draft / state.name)
    if not never_existed(history):
        try:
            _copy_database(history, draft)
            with (
                db.for_a_command(history),
                closing(db.connect_to_read(draft / history.name)) as copy,
            ):
                db.require_intact(copy, "quick_check(1)")
        except Failure as failure:  # The state and the users are worth having without it.
            db.remove(draft / history.name)
            flaws.append(f"it has no history ({failure})")
    for path in (folder / name for name in _PLAIN):
        if path.is_dir():
            shutil.copytree(path, draft / path.name)
        elif not never_existed(path):
            shutil.copy(path, draft)
    return flaws


def _mark(path: Path) -> None:
    """Add MARK to a copy of state.db. An older version is left as its own release can read it."""
    try:
        with closing(db.connect(path, "mode=rw")) as copy:
            if state_file.is_current(copy):
                state_file.write(copy, {MARK: True}, ())
    except db.TROUBLE as error:
        raise Failure(f"{path.name} cannot be copied: {db.why(error)}") from None


def _copy_database(path: Path, draft: Path) -> None:
    """Copy a database as it is at one moment, into a file that needs no side files."""
    with db.for_a_command(path):
        source = db.connect_to_read(path)
    with closing(source), closing(db.connect(draft / path.name, "mode=rwc")) as copy:
        try:
            source.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
        except db.TROUBLE as error:
            raise Failure(f"{path} cannot be copied: {db.why(error)}") from None
