"""How fast process time runs: a multiple of the wall clock, or in lockstep."""

from contextlib import suppress
from typing import Annotated

from pydantic import PlainValidator

from plcsvc.core.errors import quote

LOCKSTEP = 0.0  # no clock: the controller advances the emulator, as fast as both can go
FASTEST = 1e6


def parse_speed(value: object) -> float:
    if isinstance(value, str) and value.strip().lower() == "lockstep":
        return LOCKSTEP
    with suppress(ValueError):
        if 0 < (speed := float(str(value))) <= FASTEST:
            return speed
    raise ValueError(
        f'must be a number above 0 and at most {FASTEST:,.0f}, or "lockstep", not {quote(value)}'
    )


def speed_text(speed: float) -> str:
    return "in lockstep" if speed == LOCKSTEP else f"at speed {speed:g}"


Speed = Annotated[float, PlainValidator(parse_speed)]
