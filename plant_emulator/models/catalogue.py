"""The built-in plants by their `model`."""

MODELS = {
    "fopdt": "plant_emulator.models.fopdt:Fopdt",
    "cstr": "plant_emulator.models.cstr:Cstr",
}
