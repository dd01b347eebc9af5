"""Text files as people really save them."""

import codecs
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from plcsvc.core.errors import BadInput

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, most_bytes: int) -> str:
    """With plain newlines."""
    return decode(path, read_bytes(path, most_bytes))


def read_bytes(path: Path, most_bytes: int) -> bytes:
    too_large = BadInput(f"{path}: larger than {most_bytes >> 20} MiB; is it the right file?")
    try:
        if path.stat().st_size > most_bytes:
            raise too_large
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)  # a pipe has no size
    except (OSError, ValueError) as error:
        why = getattr(error, "strerror", error)
        raise BadInput(f"{path}: cannot be read: {why}; check the path") from None
    if len(data) > most_bytes:
        raise too_large
    return data


def starts_with(path: Path, *signatures: bytes) -> bool:
    """False for a file that cannot be read, and for a pipe, which can be read only once."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(max(map(len, signatures))).startswith(signatures)
    return False


def decode(path: Path, data: bytes, code_page: Callable[[], str] | None = None) -> str:
    """With plain newlines. `code_page` is asked if it is not Unicode."""
    text = _decode(path, data, code_page).replace("\r\r\n", "\n").replace("\r\n", "\n")
    return text.replace("\r", "\n").rstrip("\x1a")


def _decode(path: Path, data: bytes, code_page: Callable[[], str] | None) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:  # UTF-16 without its mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        if code_page and encoding == "utf-8":
            return data.decode(code_page(), errors="replace")
        line = data.count(b"\n", 0, error.start) + 1
        raise BadInput(
            f"{path}: line {line} is not {encoding.upper()} (byte 0x{data[error.start]:02X}); "
            "save the file with the encoding UTF-8"
        ) from None
