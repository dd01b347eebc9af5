"""Every key and every command is described, and is in the manual."""

import re
import shlex
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from docs.tables.commands import COMMANDS
from docs.tables.markdown import GENERATED, PAGES
from plant_emulator.cli import app as plant_emulator
from plcsvc.cli.app import app as plcsvc
from plcsvc.cli.examples import EXAMPLES
from plcsvc.core.settings import Settings
from plcsvc.files.kinds import FileKind
from plcsvc.schema.catalogue import SCHEMAS

APPS = {"plcsvc": plcsvc, "plant-emulator": plant_emulator}
LEAVES = [name for name, command in COMMANDS.items() if not hasattr(command, "commands")]
MANUAL = "\n".join(part[0] for page in PAGES for part in GENERATED.finditer(page.read_text()))


def subclasses(cls):
    for each in cls.__subclasses__():
        yield each
        yield from subclasses(each)


@pytest.fixture(scope="module")
def keys():
    """Each as its class, its name and its description. Those that come from an FMU are left out."""
    for make in SCHEMAS.values():  # This loads every law and every model.
        make()
    return [
        (cls.__qualname__, key, field.description)
        for cls in set(subclasses(Settings))
        if cls.__module__.startswith(("plcsvc.", "plant_emulator."))
        and ".fmu." not in cls.__module__
        for key, field in cls.file_keys().items()
    ]


def test_every_key_has_a_description(keys):
    assert len(keys) > 500
    assert [(cls, key) for cls, key, description in keys if not description] == []


def test_every_key_is_in_a_table(keys):
    rows = set(re.findall(r"^\| `(\S+)` \|.*\| (.*) \|$", MANUAL, re.MULTILINE))
    missing = {(cls, key) for cls, key, text in keys if (key, text.rstrip(".")) not in rows}
    assert missing == {("ProgramSettings", "parameters")}  # It collects the class's own keys.


def described(part):
    if isinstance(part, dict):
        yield from [part] * isinstance(part.get("description"), str)
        part = list(part.values())
    for inner in part if isinstance(part, list) else ():
        yield from described(inner)


@pytest.mark.parametrize("kind", FileKind)
def test_the_schema_knows_the_type_of_every_key(kind):
    """After a new validator, tell the Translator what that accepts."""
    keys = list(described(SCHEMAS[kind]()))
    assert keys
    assert [key["description"] for key in keys if not {"type", "enum"} & key.keys()] == []


def test_every_command_has_a_job_an_example_and_a_place_in_the_manual():
    assert "Commands" not in COMMANDS["plcsvc"].by_job()
    assert EXAMPLES.keys() == set(LEAVES)
    assert [name for name in LEAVES if f"<!-- command {name} -->" not in MANUAL] == []


def test_every_option_is_described():
    options = ((name, each) for name, command in COMMANDS.items() for each in command.params)
    assert [(name, each.name) for name, each in options if not (each.help or each.hidden)] == []


@pytest.mark.parametrize("name", LEAVES)
def test_help_shows_examples_that_parse(name):
    program, *words = name.split()
    shown = CliRunner().invoke(APPS[program], [*words, "--help"], prog_name=program).stdout
    examples = re.split(r"\nExamples?:\n", shown)[1].splitlines()
    assert len(examples) == len(EXAMPLES[name])
    for example in examples:
        assert example.startswith(f"  {name} ")
        arguments = shlex.split(example.partition(" > ")[0])[1 + len(words) :]
        values = COMMANDS[name].make_context(name, arguments).params
        # `write` would take an unknown option for a value.
        assert "'--" not in repr(values)


def test_help_groups_the_commands_and_loads_no_large_library():
    command = sys.executable, "-X", "importtime", "-m", "plcsvc", "--help"
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert re.search(r"^Test:\n  simulate .*\n  hil ", done.stdout, re.MULTILINE)
    loaded = set(re.findall(r"\| +(\w+)$", done.stderr, re.MULTILINE))
    assert "typer" in loaded
    assert not loaded & {"aiohttp", "asyncua", "numpy", "pydantic", "rich"}
