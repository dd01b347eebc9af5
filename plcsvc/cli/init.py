import shlex
import shutil
from pathlib import Path
from typing import Annotated

import typer

from plcsvc.core.errors import BadInput


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")],
    demo: Annotated[str, typer.Option("--from", metavar="NAME", help="The demo to copy.")] = "cstr",
) -> None:
    """Copy a demo's files as a starting point. Never overwrites a file."""
    from plcsvc.files.demos import demo_folder

    root = demo_folder(demo)
    sources = (path for pattern in ("*.*", "faults/*.toml") for path in root.glob(pattern))
    names = sorted(path.relative_to(root) for path in sources if path.is_file())
    try:
        if taken := [str(name) for name in names if (folder / name).exists()]:
            raise BadInput(f"{folder} already holds {', '.join(taken)}; choose another folder")
        for name in names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            print(f"wrote {shutil.copyfile(root / name, folder / name)}")
    except OSError as error:
        raise BadInput(
            f"cannot write to {folder}: {error.strerror}; choose another folder"
        ) from None
    print(f"Run them with: plcsvc demo {shlex.quote(f'{folder}/')}")
