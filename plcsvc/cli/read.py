from typing import Annotated

import typer

from plcsvc.cli.shell import DEFAULT_URL, Json, Url, UserName

Patterns = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[TAG]...", help="A tag, a branch like TIC101, or a pattern like '*.PV'."
    ),
]


def read(
    tags: Patterns = None, url: Url = DEFAULT_URL, user: UserName = None, json: Json = False
) -> None:
    """Print tags of a running service; all of them if none is named."""
    import asyncio

    asyncio.run(_read(tags or ["*"], url, user, json))


async def _read(patterns: list[str], url: str, user: str | None, as_json: bool) -> None:
    import json

    from plcsvc.cli.remote import connect, show
    from plcsvc.ua.status import status_name

    async with connect(url, user) as remote:
        tags = await remote.describe(await remote.find(patterns))
        samples = await remote.read([tag.name for tag in tags])
    if as_json:
        document = {
            tag.name: {
                "value": sample.value,
                "quality": status_name(sample.quality),
                "unit": tag.unit,
                "time": sample.source_time and sample.source_time.isoformat(),
            }
            for tag, sample in zip(tags, samples, strict=True)
        }
        print(json.dumps(document, indent=2))
        return
    width = max((len(tag.name) for tag in tags), default=0)
    for tag, sample in zip(tags, samples, strict=True):
        print(f"{tag.name:<{width}}  {show(tag, sample, digits=10)}".rstrip())
