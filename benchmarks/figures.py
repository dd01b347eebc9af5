"""What a benchmark reports."""

from typing import NamedTuple


class Figure(NamedTuple):
    what: str
    value: float
    most: float | None = None
    least: float | None = None

    @property
    def met(self) -> bool:
        too_high = self.most is not None and not self.value <= self.most
        return not too_high and (self.least is None or self.value >= self.least)

    def __str__(self) -> str:
        target = "" if self.most is None else f"at most {self.most:g}"
        target += "" if self.least is None else f"at least {self.least:g}"
        verdict = "" if not target else "met" if self.met else "MISSED"
        return f"  {self.what:<68}{self.value:>10.4g}  {target:<16}{verdict}".rstrip()
