"""A loop's modes. The numbers are part of the public interface."""

from enum import IntEnum


class Mode(IntEnum):
    OFF = 0
    MANUAL = 1
    AUTO = 2
    CASCADE = 3
    TRACK = 4
    INITIALISING = 5
    FAULT = 6


MODE_NAMES = tuple(mode.name.capitalize() for mode in Mode)
WANTED_MODE_NAMES = MODE_NAMES[: Mode.CASCADE + 1]
