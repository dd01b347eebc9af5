"""What a study is made of."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from plcsvc.files.demos import demo_folder
from plcsvc.files.document import Document
from plcsvc.lab.scenarios.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Check:
    """One figure of ours. `passed` is None for one that is only shown."""

    name: str
    ours: float | None
    published: float | None = None
    target: str = ""
    passed: bool | None = None


def near(name: str, ours: float, published: float, absolute: float, share: float = 0) -> Check:
    target = f"±{share:.0%} or {absolute:g}" if share else f"±{absolute:g}"
    passed = abs(ours - published) <= max(absolute, share * abs(published))
    return Check(name, ours, published, target, passed)


def at_most(name: str, ours: float | None, limit: float, published: float | None = None) -> Check:
    return Check(name, ours, published, f"≤ {limit:g}", ours is not None and bool(ours <= limit))


def at_least(name: str, ours: float, limit: float) -> Check:
    return Check(name, ours, None, f"≥ {limit:g}", bool(ours >= limit))


def below(name: str, ours: float, limit: float, published: float | None = None) -> Check:
    return Check(name, ours, published, f"< {limit:.6g}", bool(ours < limit))


@dataclass(frozen=True)
class Section:
    title: str
    checks: list[Check]
    note: str = ""
    plots: "list[Figure]" = field(default_factory=list)


@dataclass(frozen=True)
class Study:
    name: str
    title: str
    sections: list[Section]

    @property
    def checks(self) -> list[Check]:
        return [check for section in self.sections for check in section.checks]


def on_demo(
    demo: str, duration: float, steps: Mapping[float, Mapping[str, Any]], **keys: Any
) -> Scenario:
    """A scenario on a shipped demo's files, so that a study tests what users run."""
    table = {"plc": "plc.toml", "plant": "plant.toml", "duration": duration, **keys}
    table["step"] = [{"at": at, "set": dict(writes)} for at, writes in steps.items()]
    return Scenario.of(Document(demo_folder(demo) / "study.toml", table))
