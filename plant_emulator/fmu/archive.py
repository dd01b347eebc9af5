"""An FMU's archive, which is a user's file: it may be damaged, huge or not an FMU at all."""

import lzma
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from zipfile import BadZipFile, ZipFile, ZipInfo

from plcsvc.core.errors import quote

DESCRIPTION = "modelDescription.xml"
LARGEST_UNPACKED, LARGEST_DESCRIPTION = 2 * 2**30, 64 * 2**20  # bytes
MOST_MEMBERS = 50_000

_DAMAGE = (
    *(BadZipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError, UnicodeError),
    *(OverflowError, FileExistsError, IsADirectoryError, NotADirectoryError),
)


@contextmanager
def opened(path: Path) -> Iterator[ZipFile]:
    """Raises ValueError with the remedy, also for damage that shows while it is being read."""
    if not path.is_file():
        raise ValueError(f"there is no file {path}; paths start from the plant file")
    try:
        with ZipFile(path) as archive:
            _require_harmless(archive.infolist())
            yield archive
    except _DAMAGE as error:
        raise ValueError(f"{path.name} is damaged or no FMU ({error}); export it again") from None
    except OSError as error:
        raise ValueError(f"{path.name} cannot be read: {error.strerror or error}") from None


def names_in(archive: ZipFile) -> list[str]:
    return [str(_place(member)) for member in archive.infolist() if not _is_folder(member)]


def checksum_of_description(archive: ZipFile) -> int:
    return archive.getinfo(DESCRIPTION).CRC if DESCRIPTION in archive.namelist() else -1


def unpack(path: Path, folder: Path, checksum: int) -> None:
    """A link becomes a plain file, so nothing can be written through one."""
    with opened(path) as archive:
        if checksum_of_description(archive) != checksum:
            raise ValueError(f"{path.name} has been exported anew; start the emulator again")
        for member in archive.infolist():
            target = folder / _place(member)
            (target if _is_folder(member) else target.parent).mkdir(parents=True, exist_ok=True)
            if not _is_folder(member):
                with archive.open(member) as packed, target.open("wb") as plain:
                    shutil.copyfileobj(packed, plain)
                target.chmod(0o700)  # Some FMUs start a program that they bring with them.


def _require_harmless(members: list[ZipInfo]) -> None:
    """No member is ever read beyond the size that it declares, so those sizes are enough."""
    smaller = "export it without its sources and data that it does not need"
    if len(members) > MOST_MEMBERS:
        raise ValueError(f"holds more than {MOST_MEMBERS:,} files; {smaller}")
    if sum(member.file_size for member in members) > LARGEST_UNPACKED:
        raise ValueError(f"would unpack to more than {LARGEST_UNPACKED >> 30} GiB; {smaller}")
    for member in members:
        if (place := _place(member)).is_absolute() or ".." in place.parts:
            raise ValueError(
                f"holds {quote(member.filename)}, which lies outside it; do not use it"
            )
        if member.flag_bits & 1:
            raise ValueError("is encrypted; export it without a password")
        if member.filename == DESCRIPTION and member.file_size > LARGEST_DESCRIPTION:
            limit = LARGEST_DESCRIPTION >> 20
            raise ValueError(f"its {DESCRIPTION} is over {limit} MiB; hide its inner variables")


def _place(member: ZipInfo) -> PurePosixPath:
    """Some tools for Windows write backslashes."""
    return PurePosixPath(member.filename.replace("\\", "/"))


def _is_folder(member: ZipInfo) -> bool:
    return member.filename.endswith(("/", "\\"))
