"""The modes that a block can be in."""

from enum import IntEnum


class Mode(IntEnum):
    """A block's mode. The numbers are part of the public interface."""

    OFF = 0
    MANUAL = 1
    AUTO = 2
    CASCADE = 3
    TRACK = 4
    INITIALISING = 5
    FAULT = 6


MODE_NAMES = tuple(mode.name.capitalize() for mode in Mode)
