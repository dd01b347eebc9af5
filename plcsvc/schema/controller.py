"""What the controller file accepts, beyond what the types of its keys show."""

import re

from plcsvc.blocks.batch.settings import Trajectory
from plcsvc.blocks.loop.schedule import ScheduleSettings
from plcsvc.blocks.loop.settings import LawKeys, LoopSettings
from plcsvc.blocks.program.settings import ProgramSettings
from plcsvc.blocks.sequence.settings import Test, Time, Writes
from plcsvc.blocks.signal.settings import AlarmTable, ContactSettings, SignalSettings
from plcsvc.config.plc import PlcFile, plc_model
from plcsvc.control.catalogue import LAWS, SUMMARIES
from plcsvc.control.law import Law
from plcsvc.core.plugins import find_class
from plcsvc.drivers.catalogue import DRIVERS
from plcsvc.engine.address import SignalKeys, Source
from plcsvc.engine.alarms import AlarmSettings
from plcsvc.engine.condition import ConditionSettings
from plcsvc.parts.alarm_settings import LimitAlarmSettings
from plcsvc.parts.out_settings import OutSettings
from plcsvc.parts.signals import MeasurementSettings
from plcsvc.parts.values import PlainValue, ValueSettings
from plcsvc.schema.shapes import (
    BOOLEAN,
    DURATION,
    DURATION_PATTERN,
    DURATION_TEXT,
    NUMBER,
    TABLE,
    TEXT,
    VALUE,
    Schema,
    class_name,
    either,
    first_match,
    having,
    named,
    pair,
    with_keys,
)
from plcsvc.schema.translator import Translator

_BARE_VALUE = either(NUMBER, DURATION_TEXT, BOOLEAN, title="number, duration, true or false")


def controller_schema() -> Schema:
    return controller_translator().document("plcsvc controller file", plc_model())


def controller_translator() -> Translator:
    translator = Translator()
    _add_protocol_keys(translator)
    _add_shared_tables(translator)
    _add_signals(translator)
    _add_sequences(translator)
    _add_laws(translator)
    _add_devices(translator)
    points = {"type": "array", "items": pair("point", DURATION, NUMBER), "minItems": 1}
    translator.for_type(Trajectory, either(NUMBER, points, title="trajectory"))
    translator.for_key(ProgramSettings, "type", class_name())
    translator.for_table(ProgramSettings, _with_own_parameters)
    return translator


def _add_protocol_keys(translator: Translator) -> None:
    tables = [translator.table(keys) for driver in DRIVERS for keys in driver.protocol_keys]
    declared = {key: each for table in tables for key, each in table["properties"].items()}

    def beside_the_others(table: Schema) -> Schema:
        del table["properties"]["protocol_keys"]
        return with_keys(table, **declared)

    translator.for_table(SignalKeys, beside_the_others)


def _add_shared_tables(translator: Translator) -> None:
    together = {"dependencies": {"device": ["node"], "node": ["device"]}}
    for model in (Source, OutSettings):
        translator.for_table(model, lambda table: table | together)
    translator.for_table(ConditionSettings, lambda table: table | {"title": "condition"})
    translator.for_table(MeasurementSettings, lambda table: table | {"title": "measurement"})
    translator.for_table(LimitAlarmSettings, lambda table: either(NUMBER, table))
    translator.for_type(PlainValue, either(NUMBER, BOOLEAN, title="number, true or false"))


def _add_signals(translator: Translator) -> None:
    analogue, discrete = translator.table(MeasurementSettings), translator.table(ContactSettings)
    translator.for_key(
        SignalSettings,
        "input",
        first_match([(having("range", {}), analogue)], discrete)
        | {"title": "measurement or condition"},
    )
    translator.for_key(SignalSettings, "value", _BARE_VALUE)
    for key in ("on", "off"):
        alarm = either(BOOLEAN, translator.table(AlarmSettings), title="true, or table")
        translator.for_key(AlarmTable, key, alarm)


def _add_sequences(translator: Translator) -> None:
    time = {"title": "duration or expression", "pattern": rf"^\s*=|{DURATION_PATTERN}"}
    writes = translator.nested("write", lambda table: either(VALUE, table))
    translator.for_type(Time, DURATION | time)
    translator.for_type(Writes, writes | {"title": "table of tags"})
    condition = translator.table(ConditionSettings)
    translator.for_type(Test, either(TEXT, condition, title="expression or condition"))
    translator.for_key(ValueSettings, "value", _BARE_VALUE)
    translator.for_table(ValueSettings, lambda table: either(_BARE_VALUE, table, title="value"))


def _add_laws(translator: Translator) -> None:
    column = {"type": "array", "items": either(NUMBER, DURATION_TEXT)}
    columns = TABLE | {"title": "table of lists", "additionalProperties": column}
    translator.for_key(ScheduleSettings, "values", columns)
    shared = translator.table(LawKeys)
    cases = []
    for name, path in LAWS.items():
        law = translator.table(find_class((), name, LAWS, Law).Parameters)
        # A parameter that is scheduled need not be given again.
        required = {"if": {"required": ["schedule"]}, "else": {"required": law.pop("required")}}
        chosen = {"enum": [name], "description": SUMMARIES[path]}
        law = with_keys(law | required, type=chosen, **shared["properties"])
        cases.append((having("type", {"enum": [name]}), law))
    kind = class_name(LAWS) | {"description": 'A built-in law, or your own as "module:Class"'}
    any_law = first_match(cases, _with_own_parameters(shared)) | having("type", kind)
    translator.for_key(LoopSettings, "controllers", named(any_law) | {"minProperties": 1})


def _add_devices(translator: Translator) -> None:
    def endpoint(*schemes: str) -> Schema:
        return having("endpoint", TEXT | {"pattern": f"^({'|'.join(map(re.escape, schemes))}):"})

    cases = [(endpoint(*each.schemes), translator.table(each.Settings)) for each in DRIVERS]
    known = endpoint(*(scheme for each in DRIVERS for scheme in each.schemes))
    translator.for_key(PlcFile, "device", named(first_match(cases, {}) | known))


def _with_own_parameters(table: Schema) -> Schema:
    """Let any further key pass, since only a user's class knows its parameters."""
    keys = {key: each for key, each in table["properties"].items() if key != "parameters"}
    required = [key for key in table["required"] if key in keys]
    return table | {"properties": keys, "required": required, "additionalProperties": True}
