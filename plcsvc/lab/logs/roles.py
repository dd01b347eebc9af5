"""Which signal is the input and which the output, where that is safe to say."""

import re

import numpy as np

from plcsvc.lab.logs.cells import Unclear
from plcsvc.lab.logs.log import Log, Options, Signal

# Names that go together: the input's, then the output's.
_PAIRS = (("out|op|mv|co|output", "pv"), ("u|in|input", "y|out|output"))
_NEITHER = "sp|setpoint|workingsp|mode|actualmode"


def input_and_output(log: Log, options: Options) -> tuple[Signal | None, Signal]:
    """There is no input if the log has one signal only."""
    given = [log.signal(name) if name else None for name in (options.input, options.output)]
    taken = {signal.name for signal in given if signal}
    if len(taken) < sum(map(bool, given)):
        raise Unclear("--input and --output are the same; give two different ones")
    free = [name for name in log.names if name not in taken]
    if None in given:
        guess = _guess(log, free, *(signal and signal.name for signal in given))
        given = [s or (log.signal(n) if n else None) for s, n in zip(given, guess, strict=True)]
    cause, effect = given
    if effect is None or (cause is None and len(log.names) > 1):
        missing = [
            option for option, s in zip(("--input", "--output"), given, strict=True) if not s
        ]
        raise Unclear(f"give {' and '.join(missing)}; {log.listing()}")
    log.notes.append(
        f"the input is {cause.name if cause else 'missing'}, and the output is {effect.name}"
    )
    return cause, effect


def _guess(
    log: Log, free: list[str], cause: str | None, effect: str | None
) -> tuple[str | None, ...]:
    for pair in _PAIRS:
        found = [
            [known] if known else [name for name in free if _is_called(name, words)]
            for known, words in zip((cause, effect), pair, strict=True)
        ]
        if all(len(names) == 1 for names in found) and found[0] != found[1]:
            # A controller's "Input" is the process's output.
            if (
                not (cause or effect)
                and pair is not _PAIRS[0]
                and _steps(log, found[1][0], found[0][0])
            ):
                return None, None
            return found[0][0], found[1][0]
    glimpses = {name: log.glimpse(name) for name in free[:50] if not _is_called(name, _NEITHER)}
    moves = {name: int(np.count_nonzero(np.diff(values))) for name, values in glimpses.items()}
    moving = sorted((name for name in moves if moves[name]), key=moves.__getitem__)
    held = [name for name in moves if not moves[name] and glimpses[name].any()]
    if effect:
        return (each[0] if len(each := moving or held) == 1 else None), effect
    if len(moving) == 1:
        return cause or (held[0] if len(held) == 1 else None), moving[0]
    if len(moving) == 2 and not cause and _steps(log, *moving):
        return tuple(moving)
    return cause, free[0] if len(free) == 1 else None


def _steps(log: Log, name: str, beside: str) -> bool:
    """An input is stepped now and then; an output moves all the time."""
    few, many = (np.count_nonzero(np.diff(log.glimpse(each))) for each in (name, beside))
    return bool(0 < few * 5 < many)


def _is_called(name: str, words: str) -> bool:
    bare = re.sub(r"\s*[\[(].*", "", name)
    return bool(re.fullmatch(rf"(?i)(.*[\W_])?({words})", bare))
