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
    from plcsvc.config.demos import demo_folder

    sources = sorted(path for path in demo_folder(demo).iterdir() if path.is_file())
    try:
        if taken := [source.name for source in sources if (folder / source.name).exists()]:
            raise BadInput(f"{folder} already holds {', '.join(taken)}; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for source in sources:
            print(f"wrote {shutil.copyfile(source, folder / source.name)}")
    except OSError as error:
        raise BadInput(
            f"cannot write to {folder}: {error.strerror}; choose another folder"
        ) from None
    print(f"Run them with: plcsvc demo {shlex.quote(f'{folder}/')}")
