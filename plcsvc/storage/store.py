"""The retained state of a running service, kept on disk through whatever happens to the disk."""

import json
import logging
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from plcsvc.core.alarm_state import AlarmState
from plcsvc.core.errors import Failure
from plcsvc.engine.context import STATE_LOST
from plcsvc.storage import backup, history_file, state_file
from plcsvc.storage import database as db
from plcsvc.storage.alarm_journal import MOST_ENTRIES
from plcsvc.storage.files import never_existed, signature, sync
from plcsvc.storage.health import Health
from plcsvc.storage.lock import FolderLock
from plcsvc.storage.state_file import FILE, MOST_CHANGES, Contents, Row

_WAITING = "loops wait in Manual"
_RESTORED = "the state had been restored from a backup"

T = TypeVar("T")

log = logging.getLogger(__name__)


class Store:
    """The retained values, and the file that keeps them.

    Trouble with the disk never raises: control goes on, and `health` says what is wrong.
    If what was stored cannot be trusted, `values` says so under the key STATE_LOST. That is stored
    like any value, so that the doubt outlives a crash until the blocks have taken it in.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE
        self.health = Health("state is retained again")
        self.values: dict[str, Any] = {}  # as they should be on disk
        self._lock = FolderLock(folder)
        self._unsaved: set[str] = set()
        self._changes: list[Row] = []
        self._alarms: list[AlarmState] = []
        self._vital = False  # Something that is unsaved matters to safety.
        self.overdue = False  # A write has been answered, and is still waiting for its turn.
        self._cold = False
        self._unread = False  # What is on disk was never seen, so it must not be lost.
        self._should_exist = False
        self._database: sqlite3.Connection | None = None
        self._as_we_left_it: object = None
        self._known_damage = ""
        self._reported_at_start = ""  # It stands until the file is written anew.

    def open(self, cold: bool = False, trust_backup: bool = False) -> None:
        """Read the stored values. Those of a backup make blocks wait, unless `trust_backup` is set.

        Raises Failure only if the folder belongs to another instance or to a later version.
        """
        self._cold = cold
        is_backup = backup.has_only_a_backups_files(self.path.parent)
        self.values, doubt = self._read_at_start()
        unmarked = dict.fromkeys(self.values.keys() & {backup.MARK})
        if cold:
            self.write(dict.fromkeys(self.values.keys() - _kept_when_cold(self.values)), vital=True)
        elif doubt:
            self.health.lost(f"{doubt}; {_WAITING}")
            self._reported_at_start = doubt
            self.write(unmarked | {STATE_LOST: doubt}, vital=True)
        elif (is_backup or backup.MARK in self.values) and not trust_backup:
            log.warning("%s is from a backup, so blocks wait for an operator", self.path)
            self.write(unmarked | {STATE_LOST: _RESTORED}, vital=True)
        else:
            self.write(unmarked)

    def write(
        self,
        values: dict[str, Any],
        changes: Sequence[Row] = (),
        vital: bool = False,
        alarms: Sequence[AlarmState] = (),
    ) -> None:
        """Save in one transaction. What a failure leaves unsaved goes in with the next.

        A call with nothing to write only makes sure that the file is still as it was left.
        """
        self._changes = [*self._changes, *changes][-MOST_CHANGES:]
        self._alarms = [*self._alarms, *alarms][-MOST_ENTRIES:]
        self._vital |= vital or bool(changes)
        self._unsaved.update(values)
        for key, value in values.items():
            self.values[key] = value
            if value is None:
                del self.values[key]
        try:
            self._lock.claim()
            if self._database is None or signature(self.path) != self._as_we_left_it:
                self._connect()
            if self._unsaved or self._changes or self._alarms or self.health.problem:
                self._write_what_waits()
            self._as_we_left_it = signature(self.path)
        except (*db.TROUBLE, Failure) as error:
            self._fail(error)
        else:
            self._unsaved, self._changes, self._vital = set(), [], False
            self._note_success()

    def note_that_it_is_overdue(self) -> None:
        """Note from another thread that `write` is stuck, so that a kill would be noticed."""
        with suppress(OSError):
            self._lock.note(lambda: self.overdue)

    def close(self) -> None:
        self._disconnect()
        self._lock.release()

    def _write_what_waits(self) -> None:
        assert self._database
        unsaved = {key: self.values.get(key) for key in self._unsaved}
        try:
            state_file.write(self._database, unsaved, self._changes, self._alarms)
            self._alarms = []
        except sqlite3.OperationalError as error:
            if not self._alarms or error.sqlite_errorcode != sqlite3.SQLITE_FULL:
                raise
            # The journal always needs more room, and must not keep the state from being saved.
            state_file.write(self._database, unsaved, self._changes)

    def _note_success(self) -> None:
        try:
            self._lock.note(lambda: self.overdue)
        except OSError:
            self.health.failing(f"{self._lock.path} cannot be written; check the disk and its mode")
            return
        if self._alarms:
            self.health.failing(f"the disk is full, so the alarm journal in {self.path} is behind")
        else:
            self.health.working()

    def _read_at_start(self) -> tuple[dict[str, Any], str]:
        """Return the stored values, and the reason to distrust them if there is one."""
        had_a_lock, doubt = not never_existed(self._lock.path), ""
        has_run_here = had_a_lock or not never_existed(self.path.with_name(history_file.FILE))
        try:
            self._lock.claim()
        except OSError as error:
            doubt = f"{self._lock.path} cannot be read ({db.why(error)})" if had_a_lock else ""
        if self._lock.state_is_behind:
            doubt = f"the last changes before this start could not be saved in {self.path}"
        if never_existed(self.path):
            return {}, f"{self.path} is missing" if has_run_here else ""
        try:
            found = state_file.read(self.path, "rw")
        except db.TROUBLE as error:
            self._unread = True
            return {}, f"{self.path} cannot be read ({db.why(error)})"
        if found.damage:
            doubt = self._damaged(found)
        elif had_a_lock and self._lock.is_blank and found.has_checksums:
            doubt = doubt or f"{self._lock.path} is empty, so the last changes may not be saved"
        return found.values, doubt

    def _connect(self) -> None:
        """Open the file, and compare it with what it should hold, since it may have changed."""
        self._disconnect()
        found = None if never_existed(self.path) else state_file.read(self.path, "rw")
        if found and self._known_damage:
            found = found._replace(damage=found.damage or self._known_damage)
        if found and not (found.damage or self._unread) and self._is_foreign(found):
            found = found._replace(damage="it is not the file that this service wrote")
        if found is None or found.damage or self._unread:
            self._write_anew(found)
            found = Contents(dict(self.values))
        self._database = state_file.connect_to_write(self.path)
        current = state_file.is_current(self._database)
        keys = self.values.keys() | found.values.keys()
        self._unsaved = {
            k for k in keys if not current or self.values.get(k) != found.values.get(k)
        }
        self._should_exist = True

    def _is_foreign(self, found: Contents) -> bool:
        """Whether the file was replaced, as by mounting a disk or copying a backup over it."""
        saved = (self.values.keys() | found.values.keys()) - self._unsaved
        return any(_text(self.values.get(key)) != _text(found.values.get(key)) for key in saved)

    def _write_anew(self, found: Contents | None) -> None:
        """Write a complete new file, and only then set the old one aside."""
        values = dict(self.values)
        if found and self._unread:  # What has happened since outranks it, but the rest is kept.
            keys = found.values.keys() - {STATE_LOST, backup.MARK}
            keys = _kept_when_cold(found.values) if self._cold else keys
            values = {key: found.values[key] for key in keys} | values
        draft = db.side_file(self.path, ".new")
        db.remove(draft)
        try:
            with closing(state_file.connect_to_write(draft, create=True)) as database:
                changes = _readable(state_file.read_changes(self.path)) if found else ()
                alarms = _readable(state_file.read_alarms(self.path)) if found else ()
                state_file.write(database, values, chain(changes, self._changes), alarms)
            kept = db.set_aside(self.path)
            draft.rename(self.path)
        finally:
            db.remove(draft)
        self.values, self._changes, self._unread, self._known_damage = values, [], False, ""
        sync(self.path.parent)
        reported, self._reported_at_start = self._reported_at_start, ""
        if found and reported == self._damaged(found):
            self.health.lost(f"{self.path} is written anew, and the old one is kept as {kept.name}")
        elif found:
            cause = self._damaged(found) if found.damage else f"{self.path} can be read again"
            self.health.lost(f"{cause}; it is written anew, and kept as {kept.name}")
        elif self._should_exist:
            self.health.lost(f"{self.path} was deleted, with its journals; it is written anew")

    def _damaged(self, found: Contents) -> str:
        return f"{self.path} was damaged ({found.damage})"

    def _fail(self, error: BaseException) -> None:
        self._disconnect()
        # A flipped bit in its header can make a file read-only for SQLite alone.
        code = getattr(error, "sqlite_errorcode", None)
        if db.is_damage(error) or (
            code == sqlite3.SQLITE_READONLY and os.access(self.path, os.W_OK)
        ):
            self._known_damage = db.why(error)
        if self._vital:
            with suppress(OSError):
                self._lock.note(lambda: True)
        problem = f"{self.path} cannot be written ({db.why(error)}); changes will not be retained"
        self.health.failing(problem)

    def _disconnect(self) -> None:
        if self._database is not None:
            with suppress(sqlite3.Error):
                self._database.close()
            self._database = None


def _readable(rows: Iterator[T]) -> Iterator[T]:
    with suppress(*db.TROUBLE):
        yield from rows


def _text(value: Any) -> str:
    """Return JSON that is the same for a value and for what is read back of it."""
    return json.dumps(json.loads(json.dumps(value)), sort_keys=True)


def _kept_when_cold(values: dict[str, Any]) -> set[str]:
    """Return the keys that a cold start keeps, which are the records of batches."""
    return {key for key in values if "/record/" in key}
