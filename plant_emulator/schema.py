"""What the plant file accepts, beyond what the types of its keys show."""

from collections.abc import Iterable

from plant_emulator.modbus.settings import FaceSettings, MapEntry
from plant_emulator.models.catalogue import MODELS
from plant_emulator.models.model import Model
from plant_emulator.models.transfer_matrix import Lags
from plant_emulator.settings import PlantFile, UnitSettings
from plcsvc.core.plugins import find_class
from plcsvc.schema.shapes import (
    DURATION,
    NUMBER,
    TABLE,
    TEXT,
    Schema,
    class_name,
    either,
    first_match,
    having,
    with_keys,
)
from plcsvc.schema.translator import Translator


def plant_schema() -> Schema:
    return plant_translator().document("plcsvc plant file", PlantFile)


def plant_translator() -> Translator:
    translator = Translator()
    lags = {"type": "array", "items": DURATION}
    translator.for_type(Lags, either(DURATION, lags, title="duration or list of durations"))
    initial = translator.nested("initial", lambda table: either(NUMBER, table))
    translator.for_key(UnitSettings, "file", TEXT)
    translator.for_key(UnitSettings, "model", class_name(MODELS))
    translator.for_key(UnitSettings, "parameters", TABLE)
    translator.for_key(UnitSettings, "initial", initial | {"title": "table of numbers"})
    translator.for_table(UnitSettings, lambda unit: _by_model(translator, unit))
    _add_modbus_map(translator)
    return translator


def _by_model(translator: Translator, unit: Schema) -> Schema:
    cases = []
    for name in MODELS:
        chosen = having("model", {"enum": [name]})
        if name == "fmu":  # Its parameters and signals are those of its file.
            cases.append((chosen, chosen | {"required": ["file"]}))
            continue
        model = find_class((), name, MODELS, Model)
        parameters = translator.table(model.Parameters)
        keys = with_keys(chosen, parameters=parameters)
        if parameters["required"]:
            keys["required"] = ["parameters"]
        if hasattr(model, "states"):  # Otherwise its signals depend on its parameters.
            inputs, outputs = _only(model.inputs), _only(model.outputs)
            keys = with_keys(keys, sensors=outputs, actuators=inputs, connect=inputs)
        cases.append((chosen, keys))
    return unit | first_match(cases, {})


def _only(names: Iterable[str]) -> Schema:
    return {"properties": {name: {} for name in names}, "additionalProperties": False}


def _add_modbus_map(translator: Translator) -> None:
    node = TEXT | {"pattern": "^(coil|discrete|holding|input):"}
    translator.for_key(MapEntry, "node", node)
    entry = either(node, translator.table(MapEntry))

    def entry_or_branch(branch: Schema) -> Schema:
        return first_match([({"required": ["node"]}, entry)], branch) | {"type": entry["type"]}

    entries = translator.nested("entry", entry_or_branch)
    translator.for_key(FaceSettings, "map", entries | {"title": "table of tags"})
