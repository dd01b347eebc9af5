from typing import Annotated

import typer

from plcsvc.files.kinds import FileKind


def schema(
    kind: Annotated[FileKind, typer.Argument(case_sensitive=False, help="The kind of file.")],
) -> None:
    """Print a JSON Schema, so that an editor knows the keys.

    Save it, and name it in the first line of each such file: `#:schema ./controller.json`.
    """
    from plcsvc.schema.catalogue import schema_text

    print(schema_text(kind), end="")
