from typing import Annotated

import typer

from plcsvc.core.errors import BadInput, Failure, quote

_TIMEOUT = 5.0


def health(
    url: Annotated[
        str, typer.Argument(metavar="URL", help="Its health check.")
    ] = "http://127.0.0.1:8080/healthz",
) -> None:
    """Ask a service whether it is scanning. Exits 1 if it is not. Needs its page, and no login."""
    import json
    import ssl
    from http.client import HTTPConnection, HTTPException, HTTPSConnection
    from urllib.parse import urlsplit

    try:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError
        connection = HTTPConnection(parts.hostname, parts.port, _TIMEOUT)
        if parts.scheme == "https":
            context = ssl.create_default_context()
            connection = HTTPSConnection(
                parts.hostname, parts.port, timeout=_TIMEOUT, context=context
            )
    except ValueError:
        example = "http://127.0.0.1:8080/healthz"
        raise BadInput(
            f"{quote(url)} is not the address of a page; write it like {example}"
        ) from None
    try:
        connection.request("GET", parts.path if parts.path.strip("/") else "/healthz")
        answer = json.loads(connection.getresponse().read(2**16))
        healthy, reason = answer["healthy"], answer["reason"]
    except OSError as error:
        raise Failure(f"{url} does not answer: {error.strerror or error}") from None
    except (HTTPException, ValueError, LookupError, TypeError):
        raise Failure(f"{url} is not the health check of a plcsvc") from None
    if not healthy:
        raise Failure(str(reason))
    print("healthy")
