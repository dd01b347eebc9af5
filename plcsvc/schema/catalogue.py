"""The schema of each kind of file."""

import json

from plcsvc.drivers.emulator import plant_schema
from plcsvc.files.kinds import FileKind
from plcsvc.schema.controller import controller_schema
from plcsvc.schema.scenario import scenario_schema

SCHEMAS = {
    FileKind.CONTROLLER: controller_schema,
    FileKind.PLANT: plant_schema,
    FileKind.SCENARIO: scenario_schema,
}


def schema_text(kind: FileKind) -> str:
    """In plain ASCII, so that it survives any shell's redirection."""
    return json.dumps(SCHEMAS[kind](), indent=1) + "\n"
