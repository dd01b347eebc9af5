"""What `read`, `write`, `watch` and `demo` share: connecting, and showing values."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from plcsvc.config.endpoint import check_endpoint
from plcsvc.core.errors import BadInput, Failure, printable
from plcsvc.core.quality import is_bad, is_good
from plcsvc.core.tags import Tag
from plcsvc.runtime.logs import quieten_libraries
from plcsvc.ua.client import Connection, Sample, Unreachable
from plcsvc.ua.remote import RemoteTags
from plcsvc.ua.status import status_name

_TIMEOUT = 5.0


@asynccontextmanager
async def connect(url: str) -> AsyncIterator[RemoteTags]:
    try:
        endpoint = check_endpoint(url)
    except ValueError as error:
        raise BadInput(f"--url: {error}") from None
    quieten_libraries()
    try:
        async with Connection(endpoint, _TIMEOUT) as connection:
            yield RemoteTags(connection)
    except Unreachable as error:
        raise Failure(f"{error}; start the service, or give its endpoint with --url") from None


def show(tag: Tag, sample: Sample, digits: int = 6) -> str:
    """A value as a person reads it, with its unit, and its quality unless that is Good."""
    value = sample.value
    if is_bad(sample.quality):
        return status_name(sample.quality)
    if isinstance(value, bool):
        text = str(value).lower()
    elif isinstance(value, float):
        text = f"{value:.{digits}g} {tag.unit}".rstrip()
    elif isinstance(value, int) and 0 <= value < len(tag.states):
        text = f"{value} ({tag.states[value]})"
    else:
        text = printable(str(value))
    return text if is_good(sample.quality) else f"{text} ({status_name(sample.quality)})"
