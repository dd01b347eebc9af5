"""A log file's text, whether it is a workbook or is in some code page."""

from pathlib import Path

from plcsvc.core.errors import quote
from plcsvc.files.text import decode, read_bytes
from plcsvc.lab.logs.cells import Unclear
from plcsvc.lab.logs.options import Options
from plcsvc.lab.logs.workbook import Unreadable, is_workbook, read_sheet

MOST_BYTES = 200 * 2**20
_CODE_PAGES = "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp850", "cp932", "gbk", "cp949"
_HEAD = 20_000  # The headings lie within this many bytes.


def read_log_text(path: Path, options: Options, notes: list[str]) -> str:
    if is_workbook(path):
        try:
            text, note = read_sheet(path, options.sheet)
        except Unreadable as error:
            raise Unclear(str(error)) from None
        notes += [note] * bool(note)
        return text
    if options.sheet:
        raise Unclear("is no workbook; leave out --sheet")
    data = read_bytes(path, MOST_BYTES)
    if options.encoding:
        try:
            return decode(path, data.decode(options.encoding).encode(errors="replace"))
        except (LookupError, ValueError):
            why = f"is not in the encoding {quote(options.encoding)}"
            raise Unclear(f"{why}; give another --encoding, such as cp1251") from None

    def code_page() -> str:
        """Numbers are the same in all, so only the names that the user typed can tell."""
        typed = [name for name in (options.time, options.input, options.output) if name]

        def matches(page: str) -> int:
            head = data[:_HEAD].decode(page, errors="replace").casefold()
            return sum(name.casefold() in head for name in typed)

        page = max(_CODE_PAGES, key=matches)
        notes.append(f"it is not UTF-8, and is taken to be {page} (--encoding)")
        return page

    return decode(path, data, code_page)
