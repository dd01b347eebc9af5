"""What `read`, `write`, `watch` and `demo` share: connecting, and showing values."""

import os
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from getpass import getpass

from plcsvc.core.errors import BadInput, Failure, blaming, printable
from plcsvc.core.quality import is_bad, is_good
from plcsvc.core.tags import Tag
from plcsvc.host.endpoint import check_endpoint
from plcsvc.host.logs import quieten_libraries
from plcsvc.security.pki import shell_pki
from plcsvc.security.setup import Credentials
from plcsvc.ua.client import Connection, Denied, Unreachable
from plcsvc.ua.remote import RemoteTags
from plcsvc.ua.status import status_name
from plcsvc.ua.values import Sample

_TIMEOUT = 5.0


def credentials_of(user: str | None) -> Credentials:
    password = os.environ.get("PLCSVC_PASSWORD", "") if user else ""
    if user and not password:
        if not sys.stdin.isatty():
            raise BadInput("--user needs a password; put it in PLCSVC_PASSWORD")
        password = getpass(f"Password of {printable(user)}: ")
    return Credentials("any", shell_pki(), user, password)


@asynccontextmanager
async def connect(url: str, user: str | None) -> AsyncIterator[RemoteTags]:
    with blaming("--url"):
        endpoint = check_endpoint(url)
    quieten_libraries()
    try:
        async with Connection(endpoint, _TIMEOUT, credentials_of(user)) as connection:
            yield RemoteTags(connection)
    except Denied as error:
        raise Failure(f"{error}{'; give --user' * ('needs a user' in str(error))}") from None
    except Unreachable as error:
        raise Failure(f"{error}; start the service, or give its endpoint with --url") from None


def show(tag: Tag, sample: Sample, digits: int = 6) -> str:
    """Format a value for a person, with its unit, and its quality unless that is Good."""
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
