"""Text files as people really save them."""

from contextlib import suppress
from json import detect_encoding
from pathlib import Path

from plcsvc.core.errors import BadInput


def read_text(path: Path, most_bytes: int) -> str:
    """Return the text of a Unicode file, with plain newlines."""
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
    """Tell whether a file begins with a signature. A pipe is not read, as that would empty it."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(max(map(len, signatures))).startswith(signatures)
    return False


def decode(path: Path, data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32. No code page is guessed, since a password must be exact."""
    try:
        return normalised(data.decode(detect_encoding(data)))
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise BadInput(
            f"{path}: line {line} is not {error.encoding.upper()} "
            f"(byte 0x{error.object[error.start]:02X}); save the file with the encoding UTF-8"
        ) from None


def normalised(text: str) -> str:
    """Return the text with plain newlines, and without a byte-order mark or DOS's end of file."""
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
