"""The model that a block's table gives, and the tuning of whatever the table leaves out."""

from plcsvc.blocks.mpc.settings import MpcSettings
from plcsvc.control.predictive.model import SETTLED, Model, load_time_for, move_weight_for


def model_of(settings: MpcSettings) -> Model:
    paths, load_times = [], []
    for name, each in settings.controlled.items():
        given = settings.model[name]
        paths.append(tuple(given[by].process() if by in given else None for by in settings.inputs))
        dead_time = max(given[by].dead_time for by in settings.manipulated if by in given)
        load_times.append(each.load_time or load_time_for(_speed(settings), dead_time))
    return Model(tuple(paths), settings.sample_period, settings.samples, tuple(load_times))


def usual_move_weights(settings: MpcSettings, model: Model, column: int) -> list[float]:
    """Return the move weight that each output needs on one input, per unit of its own weight."""
    paths, speed = (row[column] for row in model.paths), _speed(settings)
    return [move_weight_for(path, speed, model.period) if path else 0.0 for path in paths]


def _speed(settings: MpcSettings) -> float:
    """Return the closed-loop time at which the outputs just settle within the horizon."""
    return max((settings.horizon - settings.longest_dead_time) / SETTLED, settings.sample_period)
