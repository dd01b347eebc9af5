"""An `[[expect]]` table: what must hold in a run."""

from typing import Any, Self

from pydantic import model_validator

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Band, Number, Settings, reject, setting

_CRITERIA = ("within", "equals", "max_overshoot", "max_iae", "max_step")
# The keys that only some criteria take.
_GOES_WITH = {
    "by": ("within", "equals"),
    "settles_by": ("within",),
    "relative_to": ("within", "max_step"),
    "target": ("max_overshoot", "max_iae"),
}


class Expectation(Settings):
    tag: str = setting(..., "The tag that is judged")
    start: Duration = setting(0.0, "It is judged from this time on, inclusive", alias="from")
    to: Duration | None = setting(
        None, "It is judged up to this time, inclusive", otherwise="the end"
    )
    within: Band | None = setting(None, "Criterion: the tag stays in this band")
    equals: Any = setting(None, "Criterion: the tag keeps this value, which may be a state's name")
    max_overshoot: float | None = setting(
        None,
        "Criterion: the tag passes its target by at most this per cent of the way from its "
        "first value",
        ge=0,
    )
    max_iae: float | None = setting(
        None, "Criterion: the integral of its distance from the target is at most this", ge=0
    )
    max_step: float | None = setting(
        None, "Criterion: it moves no further than this between two scans", ge=0
    )
    by: Duration | None = setting(
        None, "With `within` or `equals`: the criterion need hold only once, by this time"
    )
    settles_by: Duration | None = setting(
        None, "With `within`: it must hold from this time on. The verdict says when it began to"
    )
    relative_to: str | None = setting(
        None, "With `within` or `max_step`: judge the difference from this other tag"
    )
    target: Number | str | None = setting(
        None, "With `max_overshoot` or `max_iae`: a number or a tag", otherwise="for a PV, its SP"
    )

    @model_validator(mode="after")
    def _is_one_criterion(self) -> Self:
        given = [key for key in _CRITERIA if getattr(self, key) is not None]
        if len(given) != 1:
            reject((), f"needs exactly one of {', '.join(_CRITERIA)}; give each its own [[expect]]")
        for key, criteria in _GOES_WITH.items():
            if getattr(self, key) is not None and given[0] not in criteria:
                reject(key, f"goes with {' or '.join(criteria)}; remove it here")
        if self.by is not None and (self.to, self.settles_by) != (None, None):
            reject("by", "ends the window itself; remove `to` and `settles_by`")
        if given[0] in _GOES_WITH["target"] and self.aim is None:
            reject("target", "is required unless the tag is a PV; give a number or a tag")
        for key, time in self.times().items():
            if time < self.start:
                reject(key, "is before `from`; swap them")
        if self.to is not None and (self.settles_by or 0) > self.to:
            reject("settles_by", "is after `to`; swap them")
        return self

    @property
    def end(self) -> float | None:
        return self.to if self.by is None else self.by

    @property
    def aim(self) -> float | str | None:
        if self.target is None and self.tag.upper().endswith(".PV"):
            return f"{self.tag[:-3]}.SP"
        return self.target

    def times(self) -> dict[str, float]:
        times = {"from": self.start, "to": self.to, "by": self.by, "settles_by": self.settles_by}
        return {key: time for key, time in times.items() if time is not None}

    def tags(self) -> dict[str, str]:
        aimed = self.max_iae is not None or self.max_overshoot is not None
        tags = {"tag": self.tag, "relative_to": self.relative_to, "target": aimed and self.aim}
        return {key: name for key, name in tags.items() if isinstance(name, str)}

    @property
    def subject(self) -> str:
        return f"{self.tag} − {self.relative_to}" if self.relative_to else self.tag
