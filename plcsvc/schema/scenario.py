"""What a scenario accepts, beyond what the types of its keys show."""

from plcsvc.lab.scenarios.expectations import Expectation
from plcsvc.lab.scenarios.scenario import ScenarioFile, Step, VarySettings
from plcsvc.schema.shapes import DURATION_TEXT, NUMBER, VALUE, Schema, either, pair
from plcsvc.schema.translator import Translator


def scenario_schema() -> Schema:
    return scenario_translator().document("plcsvc scenario", ScenarioFile)


def scenario_translator() -> Translator:
    translator = Translator()
    end = either(NUMBER, DURATION_TEXT)
    writes = translator.nested("write", lambda table: either(VALUE, table))
    ranges = translator.nested("range", lambda table: either(pair("range", end, end), table))
    translator.for_key(Step, "set", writes | {"title": "table of tags"})
    translator.for_key(VarySettings, "ranges", ranges | {"title": "table of `[low, high]`"})
    translator.for_key(Expectation, "equals", VALUE)
    return translator
