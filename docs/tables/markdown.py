"""The pages of the manual, and the places in them that are generated."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

PAGES = sorted(Path(__file__).parents[1].rglob("*.md"))
GENERATED = re.compile(r"<!-- ([^\n]+) -->\n.*?<!-- end -->", re.DOTALL)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(c.replace('|', '∣') for c in line)} |" for line in lines)


def anchor(heading: str) -> str:
    return re.sub(r"[^\w\- ]", "", heading.lower()).strip().replace(" ", "-")
