"""The text of a log, from a text file or from a workbook."""

from pathlib import Path

import chardet

from plcsvc.core.errors import quote
from plcsvc.files.text import normalised, read_bytes
from plcsvc.lab.logs.options import Options, Unclear
from plcsvc.lab.logs.workbook import is_workbook, read_sheet

MOST_BYTES = 200 * 2**20
# A log has too few letters to tell one code page from another, so only one is a candidate.
_CODE_PAGE = "cp1252"
_UNICODE = "ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"
_REMEDY = "give its --encoding, such as cp1251"


def read_log_text(path: Path, options: Options, notes: list[str]) -> str:
    """Return the log's text, and add to `notes` what was assumed. Raises Unclear."""
    if is_workbook(path):
        text, note = read_sheet(path, options.sheet)
        notes += [note] * bool(note)
        return text
    if options.sheet:
        raise Unclear("is no workbook; leave out --sheet")
    data = read_bytes(path, MOST_BYTES)
    if options.encoding:
        try:
            return normalised(data.decode(options.encoding))
        except (LookupError, ValueError):
            raise Unclear(f"is not in the encoding {quote(options.encoding)}; {_REMEDY}") from None
    found = chardet.detect(
        data, include_encodings=[*_UNICODE, _CODE_PAGE], max_bytes=MOST_BYTES, compat_names=False
    )["encoding"]
    if found == _CODE_PAGE:
        notes.append(f"it is not UTF-8, and is taken to be {found} (--encoding)")
        for name in filter(None, (options.time, options.input, options.output)):
            if name.encode(found, "ignore").decode(found) != name:
                raise Unclear(f"is not UTF-8, and {quote(name)} needs another code page; {_REMEDY}")
    # A logger that loses power leaves NULs, or half a character, at the end of good text.
    return normalised(data.decode(found or "utf-8", "replace"))
