"""A `[sequence.NAME]` table, with its steps."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator, model_validator

from plcsvc.core.duration import parse_duration
from plcsvc.core.errors import quote, suggest
from plcsvc.core.settings import Name, Settings, flattened, reject, setting
from plcsvc.core.tags import Value
from plcsvc.engine.address import Source
from plcsvc.engine.condition import ConditionSettings
from plcsvc.engine.definition import BlockSettings
from plcsvc.engine.expression import parse
from plcsvc.parts.values import ValueSettings

END = "end"  # As the next step, this completes the sequence.
_MOST_STEPS = 1000


def _formula(value: object) -> Source | None:
    """Text that begins with an equals sign is an expression, as in a spreadsheet."""
    if not (isinstance(value, str) and value.lstrip().startswith("=")):
        return None
    parse(text := value.lstrip()[1:])
    return Source(expression=text)


def _setting(value: object) -> Value | Source:
    if not isinstance(value, Value):
        raise ValueError(f'must be one value, or an expression like "= A.PV", not {quote(value)}')
    return _formula(value) or value


def _condition(value: object) -> object:
    if isinstance(value, str):
        parse(value)
        return {"expression": value}
    return value


def _flat(table: Any) -> Any:
    return flattened(table) if isinstance(table, dict) else table


Writes = Annotated[
    dict[str, Annotated[Value | Source, PlainValidator(_setting)]], BeforeValidator(_flat)
]
Time = Annotated[float | Source, PlainValidator(lambda v: _formula(v) or parse_duration(v))]
Test = Annotated[ConditionSettings, BeforeValidator(_condition)]


class Branch(Settings):
    when: Test = setting(..., "The branch is taken if this holds when the step ends")
    next: Name = setting(..., 'The name of the step that then follows, or "end"')


class StepSettings(Settings):
    name: Name = setting(..., "The name of the step")
    set: Writes = setting(
        dict,
        "The tags to write as the step begins, in this order. Text that begins with `=` is an "
        "expression. All are evaluated before any is written",
    )
    wait: Time | None = setting(
        None, "The step lasts at least this long. An expression begins with `=`, and gives seconds"
    )
    until: Test | None = setting(None, "The step lasts until this holds")
    timeout: Time | None = setting(
        None, "If the step lasts this long, the sequence is Held with an alarm"
    )
    branches: list[Branch] = setting(
        list,
        "When the step ends, the first of these that holds chooses the next step",
        max_length=100,
    )
    next: Name | None = setting(
        None,
        'The next step if no branch holds. "end" completes the sequence',
        otherwise="the step below",
    )

    @model_validator(mode="after")
    def _can_end_in_time(self) -> Self:
        wait = self.wait if isinstance(self.wait, float) else 0.0
        if isinstance(self.timeout, float) and self.timeout <= wait:
            reject("timeout", "would always run out; make it longer than `wait`, and above 0")
        return self


class SequenceSettings(BlockSettings):
    """Sequences of steps, which operate the other blocks."""

    step: list[StepSettings] = setting(
        ..., "The steps, in order", min_length=1, max_length=_MOST_STEPS
    )
    parameters: dict[Name, ValueSettings] = setting(
        dict,
        "Values that the steps can use. Operators may write them at any time, and they are "
        "retained",
    )
    on_hold: Writes | None = setting(
        None,
        "The values that hold while it is held; all else then stays as it is. Without this key, "
        "all that it has started comes to rest",
    )
    on_abort: Writes = setting(
        dict,
        "The values that it leaves when it is aborted. All else that it sets comes to rest",
    )
    autostart: bool = setting(
        False,
        "Start as soon as its equipment is ready. This applies only at the first start of the "
        "service, or with `--cold`",
    )

    @model_validator(mode="after")
    def _steps_lead_somewhere(self) -> Self:
        names = [step.name for step in self.step]
        for number, step in enumerate(self.step):
            if step.name == END:
                reject(("step", number, "name"), f"{END!r} completes a sequence; choose another")
            if step.name in names[:number]:
                reject(("step", number, "name"), "an earlier step has it too; choose another")
            leads = [(("branches", n), branch.next) for n, branch in enumerate(step.branches)]
            for key, name in (*leads, ((), step.next)):
                if name not in (None, END, *names):
                    problem = f"there is no step {quote(name)}; {suggest(str(name), [*names, END])}"
                    reject(("step", number, *key, "next"), problem)
        return self
