"""Reads an SVG file into a tree of plain data, from which the page builds the drawing.

The page never parses the user's markup, so only what is allowed here can reach it.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn
from xml.parsers import expat

from plcsvc.core.errors import BadInput
from plcsvc.files.text import decode, read_bytes
from plcsvc.web.graphics import allowed

MARKS = "data-tag", "data-show", "data-equals", "data-range", "data-try"
_SVG = "http://www.w3.org/2000/svg"
_LARGEST = 8 * 2**20  # bytes
_DEEPEST = 100
_MOST_ELEMENTS = 50_000  # A copy that `use` makes counts too.
_LONGEST_ENTITY = 1000  # Illustrator keeps its namespaces in entities.
_EDITORS_OWN = "metadata", "foreignObject", "filter"  # left out without a warning
_REFERENCE = re.compile(r"#([\w.:-]+)")


@dataclass(eq=False)
class Element:
    name: str
    line: int
    attributes: dict[str, str] = field(default_factory=dict)
    style: dict[str, str] = field(default_factory=dict)
    children: "list[Element | str]" = field(default_factory=list)

    @property
    def text(self) -> str:
        words = (each if isinstance(each, str) else each.text for each in self.children)
        return " ".join("".join(words).split())

    def as_data(self) -> list[Any]:
        inside = [each if isinstance(each, str) else each.as_data() for each in self.children]
        return [self.name, self.attributes, self.style, inside]


@dataclass
class Drawing:
    path: Path
    elements: list[Element] = field(default_factory=list)  # The first is the root.
    rules: list[tuple[str, dict[str, str]]] = field(default_factory=list)
    left_out: dict[str, int] = field(default_factory=dict)  # each with its first line

    def heading(self, name: str) -> str:
        """Return the text of the root's own `title` or `desc`."""
        own = (each for each in self.elements[0].children if isinstance(each, Element))
        found = (each for each in own if each.name == name and "data-try" not in each.attributes)
        return next((each.text for each in found), "")


def read_drawing(path: Path) -> Drawing:
    """Read an SVG file, and keep only what the page may show. Raises BadInput."""
    data = read_bytes(path, _LARGEST)
    if data.startswith(b"\x1f\x8b"):
        raise BadInput(f"{path}: is compressed; save it as plain SVG")
    try:
        text = decode(path, data)
    except BadInput:  # XML may declare a code page. A Windows editor uses cp1252 and does not.
        declared = re.search(rb"""(?i)encoding=["']((?:ISO-8859|windows)-\d+)""", data[:200])
        try:
            text = data.decode(declared[1].decode() if declared else "cp1252", "replace")
        except LookupError:
            raise BadInput(f"{path}: has an unknown encoding; save it as UTF-8") from None
    reader = _Reader(path)
    try:
        reader.parser.Parse(text.lstrip(), True)
    except (expat.ExpatError, ValueError) as error:
        raise BadInput(f"{path}: is not valid SVG: {error}; save it again as plain SVG") from None
    _require_few_copies(reader.drawing)
    return reader.drawing


class _Reader:
    def __init__(self, path: Path) -> None:
        self.drawing, self._count = Drawing(path), 0
        self._open: list[Element | None] = []  # None is one that is left out.
        self.parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.EntityDeclHandler = self._text, self._entity

    def _start(self, full_name: str, attributes: dict[str, str]) -> None:
        space, _, name = full_name.rpartition(" ")
        self._count += 1
        if not self._open and name != "svg":
            self._refuse("is not an SVG drawing; check the path")
        if len(self._open) >= _DEEPEST or self._count > _MOST_ELEMENTS:
            self._refuse(f"has over {_MOST_ELEMENTS:,} elements or {_DEEPEST} levels; simplify it")
        element = None
        if space in ("", _SVG) and (not self._open or self._open[-1]):
            name = "g" if name == "a" else name  # A link goes, and what is drawn in it stays.
            if name in allowed.ELEMENTS or name == "style":
                element = self._element(name, attributes)
            elif name not in _EDITORS_OWN:
                self._leave_out(f"the element <{name[:40]}>")
        if element is None and "data-tag" in attributes:
            self._leave_out("a data-tag on something that is not shown")
        self._open.append(element)

    def _element(self, name: str, attributes: dict[str, str]) -> Element:
        element = Element(name, self.parser.CurrentLineNumber)
        for full_name, value in attributes.items():
            key = "href" if full_name.endswith("/xlink href") else full_name
            if key == "href" and not allowed.is_local(name, value):
                self._leave_out("a reference to something outside the file")
            elif key == "style":
                element.style = allowed.declarations(value)
            elif key.startswith("on"):
                self._leave_out("an event handler")
            elif key in (*MARKS, "href") or (_is_drawing(key) and allowed.is_plain(value)):
                element.attributes[key] = value
        if name != "style":
            self.drawing.elements.append(element)
            if self._open and (parent := self._open[-1]):
                parent.children.append(element)
        return element

    def _end(self, _: str) -> None:
        if (element := self._open.pop()) and element.name == "style":
            self.drawing.rules += allowed.rules(element.text)

    def _text(self, text: str) -> None:
        element = self._open[-1]
        if element and element.name in ("text", "tspan", "textPath", "title", "desc", "style"):
            element.children.append(text)

    def _entity(self, _name: str, _is_parameter: int, value: str | None, *_: object) -> None:
        if value is None or "&" in value or "<" in value or len(value) > _LONGEST_ENTITY:
            self._refuse("has an entity that is more than a short text; save it as plain SVG")

    def _leave_out(self, what: str) -> None:
        self.drawing.left_out.setdefault(what, self.parser.CurrentLineNumber)

    def _refuse(self, why: str) -> NoReturn:
        raise BadInput(f"{self.drawing.path}: line {self.parser.CurrentLineNumber}: {why}")


def _is_drawing(attribute: str) -> bool:
    return attribute in allowed.PAINTING or attribute in allowed.GEOMETRY


def _require_few_copies(drawing: Drawing) -> None:
    """Copies of copies can make a small file that no browser could draw."""
    by_id = {each.attributes.get("id"): each for each in reversed(drawing.elements)}
    sizes: dict[Element, int] = {}
    problem = f"makes over {_MOST_ELEMENTS:,} elements by copying, or copies one into itself"

    def size(element: Element, depth: int) -> int:
        if element not in sizes and depth <= 2 * _DEEPEST:
            inside = [each for each in element.children if isinstance(each, Element)]
            target = _REFERENCE.fullmatch(element.attributes.get("href", ""))
            if target and element.name == "use" and target[1] in by_id:
                inside.append(by_id[target[1]])
            sizes[element] = 1 + sum(size(each, depth + 1) for each in inside)
        if sizes.get(element, _MOST_ELEMENTS + 1) > _MOST_ELEMENTS:
            raise BadInput(f"{drawing.path}: {problem}; simplify it")
        return sizes[element]

    size(drawing.elements[0], 0)
