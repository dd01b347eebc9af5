"""The project's Markdown pages, read as a browser shows them: headings, links and code blocks."""

import re
from collections import Counter
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[1]


@cache
def parse(text):
    return MarkdownIt("commonmark").enable("table").parse(text)


@cache
def anchors_in(text):
    """As GitHub makes them: lower case, no punctuation, and a number on each repeat."""
    seen, anchors = Counter(), set()
    for opening, heading in pairwise(parse(text)):
        if opening.type == "heading_open":
            title = "".join(child.content for child in heading.children)
            anchor = re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
            anchors.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
            seen[anchor] += 1
    return frozenset(anchors)


class Block(NamedTuple):
    language: str
    text: str
    line: int

    def write_into(self, folder):
        """As a reader would. Returns the file's path, or None if the first line names no file.

        That line is `# NAME` for a whole file, `# add to NAME`, or `# in NAME` for a diff.
        """
        if not (named := re.match(r"# (add to |in )?([\w./-]+\.\w+)\n", self.text)):
            return None
        (path := folder / named[2]).parent.mkdir(parents=True, exist_ok=True)
        if named[1] == "in ":
            old, new = ("".join(re.findall(f"(?m)^[{sign} ](.*\n)", self.text)) for sign in "-+")
            assert path.read_text().count(old) == 1, f"{named[2]} must have this once:\n{old}"
            path.write_text(path.read_text().replace(old, new))
        else:
            path.write_text(f"{path.read_text()}\n{self.text}" if named[1] else self.text)
        return path


class Page:
    def __init__(self, path):
        self.path = path

    def __str__(self):
        return str(self.path.relative_to(ROOT))

    @property
    def tokens(self):
        return parse(self.path.read_text())

    @property
    def blocks(self):
        fences = (token for token in self.tokens if token.type == "fence")
        return [Block(each.info.strip(), each.content, each.map[0] + 1) for each in fences]

    @property
    def anchors(self):
        return anchors_in(self.path.read_text())

    @property
    def links(self):
        """The links and pictures that point into the project, each as a path and an anchor."""
        children = (child for token in self.tokens for child in token.children or ())
        targets = filter(None, (each.attrGet("href") or each.attrGet("src") for each in children))
        return [
            ((self.path.parent / (unquote(url.path) or self.path.name)).resolve(), url.fragment)
            for url in map(urlsplit, targets)
            if not url.scheme
        ]

    def broken_links(self):
        return [
            f"{path}#{anchor}".rstrip("#")
            for path, anchor in self.links
            if not path.exists() or (anchor and unquote(anchor) not in Page(path).anchors)
        ]


PAGES = [
    Page(path)
    for pattern in ("README.md", "CHANGELOG.md", "docs/**/*.md", "deploy/**/*.md")
    for path in sorted(ROOT.glob(pattern))
]
