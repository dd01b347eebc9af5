import shlex
from pathlib import Path
from typing import Annotated

import typer

from plcsvc.core.errors import BadInput
from plcsvc.files.kinds import FileKind, kind_of

_SCHEMAS = Path("schemas")


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")],
    demo: Annotated[str, typer.Option("--from", metavar="NAME", help="The demo to copy.")] = "cstr",
) -> None:
    """Copy a demo's files as a starting point. Never overwrites a file."""
    from plcsvc.files.demos import demo_folder
    from plcsvc.schema.catalogue import schema_text

    root = demo_folder(demo)
    sources = (path for pattern in ("*.*", "faults/*.toml") for path in root.glob(pattern))
    names = sorted(path.relative_to(root) for path in sources if path.is_file())
    copies = {name: _schema_line(root, name) + (root / name).read_bytes() for name in names}
    schemas = {_SCHEMAS / f"{kind}.json": schema_text(kind).encode() for kind in FileKind}
    files = copies | schemas
    try:
        if taken := [str(name) for name in files if (folder / name).exists()]:
            raise BadInput(f"{folder} already holds {', '.join(taken)}; choose another folder")
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
            print(f"wrote {folder / name}")
    except OSError as error:
        raise BadInput(
            f"cannot write to {folder}: {error.strerror}; choose another folder"
        ) from None
    print(f"Run them with: plcsvc demo {shlex.quote(f'{folder}/')}")


def _schema_line(root: Path, name: Path) -> bytes:
    """The comment by which an editor finds the schema of a TOML file."""
    from plcsvc.files.document import Document

    if name.suffix != ".toml":
        return b""
    up = "../" * len(name.parent.parts) or "./"
    return f"#:schema {up}{_SCHEMAS}/{kind_of(Document.read(root / name))}.json\n".encode()
