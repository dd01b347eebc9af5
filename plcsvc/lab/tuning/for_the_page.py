"""A model and gains from a step in the history. The argument and the output are JSON."""

import json
import os
import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from plcsvc.core.errors import BadInput, Failure
from plcsvc.lab.logs.options import Options
from plcsvc.lab.tuning.compare import ROBUST, compare, recommended
from plcsvc.lab.tuning.identify import identify

_POINTS = 400  # of each curve
# The page has no command line, so it is told what it can do instead, in this order.
_ON_THE_PAGE = {
    r"(from|between) --start (to|and) --end": "in the time shown",
    r"; widen them": "; show a longer time",
    r"narrow --start and --end": "show a shorter time",
    r"give --start and --end|give --end": "show the step on the trend",
    r"with --start and --end": "on the trend",
    r"--start and --end": "a shorter time",
    r"--plot": "the picture",
    r"(; give|; try|, or give) --.*": "",
    r"--model (\w+)": r"another model (\1)",
}


def answer(
    path: str, speed: float, loop: str, period: float, start: str = "", end: str = ""
) -> dict[str, Any]:
    try:
        options = Options(loop=loop, start=start or None, end=end or None)
        found = identify(Path(path), options, None, None, speed)
    except (BadInput, Failure) as error:
        return {"error": _without_options(str(error).removeprefix(f"{path}: ").partition("\n")[0])}
    # A law that computes once in its period acts half a period late.
    process = replace(found.fit.process, dead_time=found.fit.process.dead_time + period / 2)
    candidates = [each for each in compare(process, None) if each.gains.ti]
    best, every = recommended(candidates), len(found.effect.time) // _POINTS + 1
    curves = found.effect.time, found.effect.values, found.fit.fitted
    return {
        "model": found.as_data() | {"warnings": [*map(_without_options, found.warnings)]},
        "curves": [each[::every].tolist() for each in curves],
        "rules": [each.as_data() for each in candidates if each.response],
        "recommended": best.rule,
        "robust": ROBUST,
    }


def _without_options(message: str) -> str:
    for pattern, words in _ON_THE_PAGE.items():
        message = re.sub(pattern, words, message)
    return message


if __name__ == "__main__":
    os.nice(5)  # The scan comes first.
    # A number that JSON has no word for, such as an interval with no end, becomes null.
    text = json.dumps(answer(**json.loads(sys.argv[1])))
    print(json.dumps(json.loads(text, parse_constant=lambda _: None)))
