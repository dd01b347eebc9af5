"""Studies for the terminal, for programs, and as one self-contained page."""

import base64
import io
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from html import escape
from typing import Any

from matplotlib.figure import Figure
from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from plcsvc.lab.studies.study import Check, Section, Study

_HEADINGS = ("Figure", "Published", "Ours", "Target", "")
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1rem 0 }
th, td { padding: .1rem .8rem; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child { text-align: left }
.failed { background: #fdd; font-weight: bold }
img { max-width: 100% }
"""


def _cells(check: Check) -> tuple[str, ...]:
    published = "" if check.published is None else f"{check.published:g}"
    ours = "never" if check.ours is None else f"{check.ours:.{5 if abs(check.ours) >= 100 else 3}g}"
    verdict = {True: "ok", False: "FAIL", None: ""}[check.passed]
    return check.name, published, ours, check.target, verdict


def as_tables(study: Study) -> Iterator[RenderableType]:
    yield Text(f"\n{study.title}\n", "bold underline")
    for section in study.sections:
        table = Table(box=box.SIMPLE_HEAD)
        for heading in _HEADINGS:
            table.add_column(heading, justify="left" if heading == "Figure" else "right")
        for check in section.checks:
            table.add_row(*_cells(check), style="bold red" if check.passed is False else "")
        yield Text.assemble((section.title, "bold"), f"\n{section.note}" if section.note else "")
        yield table


def as_data(study: Study) -> dict[str, Any]:
    figures = [{"section": s.title, **asdict(check)} for s in study.sections for check in s.checks]
    return {"name": study.name, "title": study.title, "figures": figures}


def as_html(studies: Sequence[Study]) -> str:
    body = "".join(
        f"<h2>{escape(study.title)}</h2>{''.join(map(_section, study.sections))}"
        for study in studies
    )
    title = "Published figures beside plcsvc's"
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>'
        f"<style>{_STYLE}</style><h1>{title}</h1>{body}</html>\n"
    )


def _section(section: Section) -> str:
    rows = ["<tr>" + "".join(f"<th>{heading}</th>" for heading in _HEADINGS) + "</tr>"]
    for check in section.checks:
        cells = "".join(f"<td>{escape(cell)}</td>" for cell in _cells(check))
        rows.append(f'<tr class="{"failed" if check.passed is False else ""}">{cells}</tr>')
    return (
        f"<h3>{escape(section.title)}</h3><p>{escape(section.note)}</p>"
        f"{''.join(map(_image, section.plots))}<table>{''.join(rows)}</table>\n"
    )


def _image(figure: Figure) -> str:
    figure.savefig(png := io.BytesIO(), format="png")
    caption = escape(figure.axes[0].get_title(loc="left"))
    data = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{caption}" src="data:image/png;base64,{data}">'
