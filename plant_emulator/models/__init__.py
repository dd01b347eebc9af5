"""Plant models, one per file, and all that a user's own needs. Pure: time is an argument."""

from plant_emulator.models.model import Model, Signal
from plant_emulator.models.stepped import SteppedModel
from plcsvc.core.duration import Duration
from plcsvc.core.parameters import parameter

__all__ = ["Duration", "Model", "Signal", "SteppedModel", "parameter"]
