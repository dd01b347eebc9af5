"""Which signal is the input and which the output, where that is safe to say."""

import re

import numpy as np

from plcsvc.lab.logs.columns import without_unit
from plcsvc.lab.logs.log import Log
from plcsvc.lab.logs.options import NONE, Options, Unclear
from plcsvc.lab.logs.signal import Signal
from plcsvc.lab.scenarios.trace import Series

# Names that go together: the input's, then the output's.
_PAIRS = (("out|op|mv|co|cv|output", "pv"), ("u|in|input", "y|out|output"), ("mv", "cv"))
_NEITHER = "sp|setpoint|workingsp|mode|actualmode"


def input_and_output(log: Log, options: Options) -> tuple[Signal | None, Signal]:
    """Choose the input and the output. The input is None if no other signal could be one."""
    is_a_curve = (options.input or "").casefold() == NONE
    names = None if is_a_curve else options.input, options.output
    given = [log.signal(name) if name else None for name in names]
    taken = {signal.name for signal in given if signal}
    if len(taken) < sum(map(bool, given)):
        raise Unclear("--input and --output are the same; give two different ones")
    free = [name for name in log.names if name not in taken]
    if None in given:
        guess = _guess(log, free, *(signal and signal.name for signal in given))
        guess = (None, guess[1]) if is_a_curve else guess
        given = [s or (log.signal(n) if n else None) for s, n in zip(given, guess, strict=True)]
    cause, effect = given
    if effect is None:
        raise Unclear(
            f"give {'--input and ' * (not (cause or is_a_curve))}--output; {log.listing()}"
        )
    if not (cause or is_a_curve) and any(_may_be_input(log, n, effect.name) for n in free[:50]):
        raise Unclear(f"give --input, or --input none for a curve alone; {log.listing()}")
    if not (cause or is_a_curve):
        log.require_plain_numbers()
    cause_is = f"the input is {cause.name}" if cause else "there is no input"
    log.notes.append(f"{cause_is}, and the output is {effect.name} (--input, --output)")
    return cause, effect


def _may_be_input(log: Log, name: str, effect: str) -> bool:
    if name == effect or _is_called(name, _NEITHER):
        return False
    values = log.glimpse(name)
    is_held = values.any() and not np.ptp(values)
    return bool(is_held or _is_called(name, _PAIRS[0][0]) or _is_stepped(values))


def _is_stepped(values: Series) -> bool:
    """Tell whether a signal crosses much of its range at once, and more than noise would."""
    moves = abs(np.diff(values))
    return bool(len(moves) and moves.max() > max(np.ptp(values) / 4, 10 * np.median(moves)))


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
        stepped = [name for name in moving if _is_stepped(glimpses[name])]
        # A lone signal that moves all the time may be a controller's output, or one more sensor.
        lone = [name for name in moving if len(moving) == 1 and not _is_alike(log, name, effect)]
        return (each[0] if len(each := stepped or lone or held) == 1 else None), effect
    if len(moving) == 1:
        return cause or (held[0] if len(held) == 1 else None), moving[0]
    if len(moving) == 2 and not cause and _steps(log, *moving):
        return tuple(moving)
    return cause, free[0] if len(free) == 1 else None


def _is_alike(log: Log, name: str, effect: str) -> bool:
    """Tell whether a signal is mere noise, or rises and falls with the output."""
    one, other = log.glimpse(name), log.glimpse(effect)
    if np.std(np.diff(one)) > np.std(one):
        return True
    return bool(len(one) == len(other) and np.ptp(other) and np.corrcoef(one, other)[0, 1] > 0.9)


def _steps(log: Log, name: str, beside: str) -> bool:
    """Tell whether a signal moves far less often than the other, as a stepped input does."""
    few, many = (np.count_nonzero(np.diff(log.glimpse(each))) for each in (name, beside))
    return bool(0 < few * 5 < many)


def _is_called(name: str, words: str) -> bool:
    return bool(re.fullmatch(rf"(?i)(.*[\W_])?({words})( value.?)?", without_unit(name)))
