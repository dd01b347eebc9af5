"""A sheet of a workbook as text with tabs. As a program, it converts one: FILE [SHEET]

A small workbook can describe an enormous sheet, and the reader is native code that aborts when
memory runs out. So the reader runs in a process of its own, with a limit.
"""

import resource
import subprocess
import sys
from datetime import date, datetime, time, timedelta
from pathlib import Path

from plcsvc.core.errors import printable, quote
from plcsvc.files.text import starts_with
from plcsvc.lab.logs.options import Unclear

_SIGNATURES = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # xlsx, xlsb and ods; and xls
_MOST_MEMORY, _MOST_SECONDS, _MOST_CELLS = 2 * 2**30, 120, 20_000_000
_EXPLAINED = 3  # With this exit status, the program has written why it failed.
_TOO_LARGE = "is too large a workbook; save the test's rows as CSV"


def is_workbook(path: Path) -> bool:
    return starts_with(path, *_SIGNATURES)


def read_sheet(path: Path, sheet: str | None) -> tuple[str, str]:
    """Return a sheet's text, and a note of which sheet that is. Raises Unclear."""
    command = [sys.executable, "-P", "-m", __name__, str(path), *([sheet] if sheet else [])]
    try:
        done = subprocess.run(command, capture_output=True, timeout=_MOST_SECONDS, check=False)
    except subprocess.TimeoutExpired:
        raise Unclear(_TOO_LARGE) from None
    note, _, text = done.stdout.decode(errors="replace").partition("\n")
    if done.returncode:
        raise Unclear(note if done.returncode == _EXPLAINED else _TOO_LARGE)
    return text, note


def _convert(path: str, wanted: str | None = None) -> None:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with Path(path).open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        listing = ", ".join(map(quote, names[:40]))
        if wanted and not (names := [n for n in names if n.casefold() == wanted.casefold()]):
            raise Unclear(f"has no sheet {quote(wanted)}; its sheets are {listing}")
        sheet = max(map(book.get_sheet_by_name, names), key=lambda each: each.height)
    except (CalamineError, OSError, ValueError) as error:
        why = printable(str(error)[:100])
        raise Unclear(f"cannot be read as a workbook ({why}); save it as CSV") from None
    if sheet.total_height * sheet.total_width > _MOST_CELLS:
        raise Unclear(_TOO_LARGE)
    print(
        f"the sheet is {quote(sheet.name)}, the longest of {listing} (--sheet)" * (len(names) > 1)
    )
    for row in sheet.to_python(skip_empty_area=False):
        print("\t".join(map(_text, row)))


def _text(cell: object) -> str:
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(cell, date) and not isinstance(cell, datetime):
        cell = datetime.combine(cell, time())  # Midnight is read as a date alone.
    if isinstance(cell, float):  # A fourth decimal shows that the point does not group thousands.
        text = repr(cell).removesuffix(".0")
        return text + "0" * (text[-4:-3] == "." and "e" not in text)
    return " ".join(str(cell).replace('"', "'").split())


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, _MOST_MEMORY))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    sys.stdout.reconfigure(encoding="utf-8", errors="replace")  # type: ignore[union-attr]
    try:
        _convert(*sys.argv[1:])
    except Unclear as failure:
        print(failure)
        sys.exit(_EXPLAINED)
