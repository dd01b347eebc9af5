"""From a controller file to an engine that is ready to scan it."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from plcsvc.blocks.catalogue import KINDS
from plcsvc.config.plc import PlcFile, read_plc
from plcsvc.config.tag_use import require_tags
from plcsvc.core.errors import BadInput
from plcsvc.drivers.driver import DriverDefinition
from plcsvc.engine.context import Context, Retained
from plcsvc.engine.definition import BlockDefinition
from plcsvc.engine.engine import Engine, require_no_defect
from plcsvc.engine.plc_settings import PlcSettings
from plcsvc.files.document import Document
from plcsvc.files.text import read_text

_LARGEST_FILE = 32 * 2**20  # This bounds, in bytes, each file that a block's table names.


def load_plc(
    document: Document, stored: dict[str, Any] | None = None, outage: float = 0.0
) -> tuple[PlcFile, Engine]:
    """The file with all that it names read in, and its engine. Raises BadInput."""
    settings = load_settings(document)
    context, definitions = make_context(settings.plc, stored), settings.blocks.values()
    context.outage = outage
    with blamed_on(document):
        require_fit(definitions, engine := make_engine(settings.plc, definitions, context))
    return settings, engine


def load_settings(document: Document) -> PlcFile:
    """The file with all that it names read in. A few mistakes show only in `require_fit`."""

    def read_file(name: str) -> tuple[str, str | None]:
        path = document.resolve(name)
        return str(path), read_text(path, _LARGEST_FILE) if path.is_file() else None

    settings = read_plc(document)
    with blamed_on(document):
        for definition in settings.blocks.values():
            definition.load(read_file)
    return settings


def require_fit(definitions: Collection[BlockDefinition[Any]], engine: Engine) -> None:
    """Raises BadInput for the mistakes that only built blocks can show."""
    require_no_defect(definitions, engine.named.values())
    require_tags(definitions, engine)


@contextmanager
def blamed_on(document: Document) -> Iterator[None]:
    try:
        yield
    except BadInput as error:
        raise BadInput(document.blame("", str(error))) from None


def make_context(plc: PlcSettings, stored: dict[str, Any] | None) -> Context:
    """With no `stored` state, what changes by itself is not retained either."""
    context = Context(plc.scan, Retained(stored))
    if stored is not None:
        context.save_every = plc.speed or 500 * plc.scan  # That is about a second of wall time.
    return context


def make_engine(
    plc: PlcSettings, definitions: Collection[BlockDefinition[Any]], context: Context
) -> Engine:
    devices = [each for each in definitions if isinstance(each, DriverDefinition)]
    engine = Engine((device.name for device in devices), context, KINDS)
    for device in devices:
        engine.devices[device.name].timeout = device.settings.timeout * (plc.speed or 1.0)
    engine.install(engine.build(definitions))
    return engine
