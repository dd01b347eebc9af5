"""Status codes, between their numbers and their names."""

from asyncua import ua

from plcsvc.core.tags import Refusal


def status_name(code: int) -> str:
    return str(status(code & 0xFFFF0000).name)


def status(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))


def code_of(refusal: Refusal | None) -> int:
    return int(getattr(ua.StatusCodes, refusal.why.value)) if refusal else 0
