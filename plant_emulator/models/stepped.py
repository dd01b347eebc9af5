"""The contract for a model that advances itself, such as another program's simulator."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

from plant_emulator.models.model import Model, Signal, Vector

TIME_TO_START = 60.0  # A model has at least this many seconds, since it may compile or load data.


class SteppedModel(Model):
    """It is stepped on a fixed grid, so its results never depend on when clients ask.

    An input is held through each step, and the outputs are held until the next step has ended.
    """

    states: ClassVar[Mapping[str, Signal]] = {}  # These are the other keys that `initial` may have.
    step_size: ClassVar[float] = 0.1  # It is in seconds. A unit's own `step_size` replaces it.
    runs_native_code: ClassVar[bool] = False  # If so, checking a file never starts it.

    patience: float  # This is `emulator.watchdog`, for a model that waits for another program.

    @abstractmethod
    def start(self, given: Mapping[str, float], u: Vector) -> Vector:
        """Begin at time 0, from the file's `initial` and the first inputs. Returns the outputs."""

    @abstractmethod
    def step(self, time: float, dt: float, u: Vector) -> Vector:
        """Go on from `time` for `dt` seconds. Returns the outputs at the end."""

    def steps(self, first: int, count: int, dt: float, u: Vector) -> tuple[int, Vector]:
        """Up to `count` steps, for a model that is dear to call. Returns how many it took."""
        return 1, self.step(first * dt, dt, u)

    def close(self) -> None:
        """It will not be stepped again."""

    def derivatives(self, x: Vector, u: Vector) -> Vector:
        """It has no equations for the emulator to integrate."""
        return ()


class ModelFailure(Exception):
    """The model cannot go on. The text says why, in words for the user."""
