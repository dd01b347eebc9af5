"""How far a value can be trusted, as an OPC UA status code.

A device's own code is passed along unchanged, so quality is a plain int. These are the codes
that this project gives values itself.
"""

GOOD = 0
CLAMPED = 0x00300000
FORCED = 0x00960000  # GoodLocalOverride
UNCERTAIN = 0x40000000
STALE = 0x40900000
INTERNAL_ERROR = 0x80020000
NO_COMMUNICATION = 0x80310000
WAITING = 0x80320000
OUT_OF_RANGE = 0x803C0000
CONFIGURATION_ERROR = 0x80890000
DEVICE_FAILURE = 0x808B0000
SENSOR_FAILURE = 0x808C0000


def is_good(quality: int) -> bool:
    return quality < 0x40000000


def grade(quality: int) -> str:
    return "Good" if is_good(quality) else "Bad" if is_bad(quality) else "Uncertain"


def quality_text(quality: int) -> str:
    """Return the quality as a word for people, who must be able to tell a forced value."""
    return "Forced" if quality == FORCED else grade(quality)


def is_bad(quality: int) -> bool:
    """Return whether the quality is Bad, which means that there is no value at all."""
    return quality >= 0x80000000
