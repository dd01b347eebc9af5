"""Rewrites what stands between `<!-- maker arguments -->` and `<!-- end -->` in these pages."""

import re

from docs.tables.commands import command, jobs
from docs.tables.equations import law, model
from docs.tables.keys import keys, parameters
from docs.tables.markdown import GENERATED, PAGES
from docs.tables.modes import modes
from docs.tables.tags import sim, tags

MAKERS = {
    maker.__name__: maker
    for maker in (command, jobs, keys, law, model, modes, parameters, sim, tags)
}


def regenerate(text: str) -> str:
    def section(match: re.Match[str]) -> str:
        maker, *arguments = match[1].split()
        return f"<!-- {match[1]} -->\n{MAKERS[maker](*arguments)}\n<!-- end -->"

    return GENERATED.sub(section, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(regenerate(page.read_text()))
