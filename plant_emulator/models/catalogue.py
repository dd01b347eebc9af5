"""The built-in plants by their `model`."""

MODELS = {
    "fopdt": "plant_emulator.models.fopdt:Fopdt",
    "transfer_function": "plant_emulator.models.linear:TransferFunction",
    "state_space": "plant_emulator.models.linear:StateSpace",
    "transfer_matrix": "plant_emulator.models.transfer_matrix:TransferMatrix",
    "fmu": "plant_emulator.fmu.model:Fmu",
    "heat_cool": "plant_emulator.models.heat_cool:HeatCool",
    "tank": "plant_emulator.models.tank:Tank",
    "jacketed_reactor": "plant_emulator.models.jacketed_reactor:JacketedReactor",
    "cstr": "plant_emulator.models.cstr:Cstr",
    "film_cell": "plant_emulator.models.film_cell:FilmCell",
    "sludge_reactor": "plant_emulator.models.sludge_reactor:SludgeReactor",
    "semibatch": "plant_emulator.models.semibatch:Semibatch",
}
