from typing import Annotated

import typer

from plcsvc.cli.shell import DEFAULT_URL, Url, UserName
from plcsvc.core.errors import BadInput, Failure, printable, quote

_BAD_INPUT = ("BadOutOfRange", "BadTypeMismatch", "BadNotWritable")


def write(
    words: Annotated[
        list[str], typer.Argument(metavar="TAG=VALUE...", help="Or TAG VALUE. Applied in order.")
    ],
    url: Url = DEFAULT_URL,
    user: UserName = None,
) -> None:
    """Write tags of a running service. It stops at the first write that is refused."""
    import asyncio

    asyncio.run(_write(_pairs(words), url, user))


def _pairs(words: list[str]) -> list[tuple[str, str]]:
    pairs = []
    remaining = iter(words)
    for word in remaining:
        if word.startswith("-"):
            raise BadInput(f"there is no option {quote(word)}; see plcsvc write --help")
        name, equals, joined = word.removeprefix("ns=2;s=").partition("=")
        if (value := joined if equals else next(remaining, None)) is None:
            raise BadInput(f"{quote(word)} has no value; write TAG=VALUE")
        pairs.append((name, value))
    return pairs


async def _write(pairs: list[tuple[str, str]], url: str, user: str | None) -> None:
    from plcsvc.cli.remote import connect, show
    from plcsvc.core.quality import is_good
    from plcsvc.core.tags import Refusal
    from plcsvc.ua.status import status_name

    async with connect(url, user) as remote:
        writes = []
        for name, text in pairs:  # all are parsed before any is written
            found = await remote.find([name])
            if len(found) > 1 or "*" in name:
                raise BadInput(f"{quote(name)} is not one tag; name one, such as {found[0]}")
            (tag,) = await remote.describe(found)
            try:
                writes.append((tag, tag.parse(text)))
            except Refusal as refusal:
                raise BadInput(f"{tag.name}: {refusal}") from None

        # One at a time: a later write may make sense only if an earlier one was accepted.
        for done, (tag, value) in enumerate(writes, start=1):
            (code,) = await remote.write([(tag.name, value)])
            if is_good(code):
                (sample,) = await remote.read([tag.name])
                line = f"{tag.name}  {show(tag, sample, digits=10)}"
                # A command such as Start reads false again at once, which looks like a refusal.
                has_sprung_back = value is True and sample.value is False
                print(line + "  (true was accepted)" * has_sprung_back)
                continue
            message = f"{tag.name} was refused ({status_name(code)})"
            message += f": {printable(why)}" if (why := await remote.why_refused(tag.name)) else ""
            message += "; the rest was not written" if done < len(writes) else ""
            raise (BadInput if status_name(code) in _BAD_INPUT else Failure)(message)
