"""The drawings of one controller file. Each is read again once its file has changed."""

from collections.abc import Mapping, Sequence
from typing import Any

from plcsvc.core.errors import BadInput
from plcsvc.core.tags import Tag
from plcsvc.files.document import Document
from plcsvc.storage.files import signature
from plcsvc.web.graphics.drawing import Drawing, read_drawing
from plcsvc.web.graphics.marks import BadMark, binding, trial

_MOST_PROBLEMS = 20  # are reported of one drawing


class Graphics:
    """Its methods read files, so the service calls them in a thread."""

    def __init__(self, document: Document, files: Sequence[str]) -> None:
        self._document = document
        self.paths = [document.resolve(name) for name in files]
        self._read: dict[int, tuple[object, Drawing | str]] = {}

    def titles(self) -> list[str]:
        drawings = (self._drawing(number) for number in range(len(self.paths)))
        return [
            (isinstance(each, Drawing) and each.heading("title")[:100]) or path.stem
            for each, path in zip(drawings, self.paths, strict=True)
        ]

    def for_the_page(self, number: int, tags: Mapping[str, Tag]) -> dict[str, Any]:
        """A mark that is wrong has the binding None, and the rest of the drawing still works."""
        drawing = self._drawing(number)
        if isinstance(drawing, str):
            return {"problems": [drawing]}
        blocks = {name.partition(".")[0] for name in tags} - {"PLC", "Devices"}
        bindings: list[dict[str, Any] | None] = []
        trials: list[dict[str, Any]] = []
        problems: list[str] = []
        for element in drawing.elements:
            marks = element.attributes
            bindings += [None] * ("data-tag" in marks)
            try:
                # Finding the nearest name is slow, so a drawing for another plant gives up early.
                if "data-tag" in marks and (
                    len(problems) < _MOST_PROBLEMS or marks["data-tag"] in tags
                ):
                    bindings[-1] = binding(element, tags, blocks)
                if "data-try" in marks and len(problems) < _MOST_PROBLEMS:
                    trials.append(trial(element, tags))
            except BadMark as error:
                problems.append(f"{drawing.path}: line {element.line}: {error}")
        return {
            "about": drawing.heading("desc"),
            "root": drawing.elements[0].as_data(),
            "rules": drawing.rules,
            "bindings": bindings,  # They are in the order of the elements that have a data-tag.
            "trials": trials,
            "problems": problems[:_MOST_PROBLEMS],
        }

    def problems(self, tags: Mapping[str, Tag]) -> list[str]:
        every = (self.for_the_page(number, tags) for number in range(len(self.paths)))
        return [problem for each in every for problem in each["problems"]]

    def warnings(self) -> list[str]:
        drawings = (self._drawing(number) for number in range(len(self.paths)))
        return [
            f"{each.path}: line {line}: {what} is left out"
            for each in drawings
            if isinstance(each, Drawing)
            for what, line in each.left_out.items()
        ]

    def _drawing(self, number: int) -> Drawing | str:
        """Text says why there is none."""
        path = self.paths[number]
        if not path.is_file():
            remedy = "paths start from this file; correct it, or remove it"
            return self._document.blame("web.graphics", f"there is no file {path}; {remedy}")
        stamp = signature(path)
        if number not in self._read or self._read[number][0] != stamp:
            try:
                self._read[number] = stamp, read_drawing(path)
            except BadInput as error:
                self._read[number] = stamp, str(error)
        return self._read[number][1]
