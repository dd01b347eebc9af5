"""The `[plc]` table: how fast the engine is scanned, and by what kind of process."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Settings, reject
from plcsvc.core.speed import LOCKSTEP, Speed

SHORTEST_SCAN = 0.001  # in wall seconds


class PlcSettings(Settings):
    scan: Duration = Field(gt=0)
    speed: Speed = 1.0
    state_dir: str = "state"
    watchdog: Duration = Field(2.0, ge=1, le=600)
    priority: int = Field(0, ge=0, le=99)
    cpus: list[Annotated[int, Field(ge=0, lt=4096, strict=True)]] = Field(default_factory=list)
    lock_memory: bool = False

    @property
    def wall_period(self) -> float:
        return self.scan / self.speed

    @model_validator(mode="after")
    def _can_be_kept(self) -> Self:
        if self.speed != LOCKSTEP and self.wall_period < SHORTEST_SCAN * (1 - 1e-9):
            reject(
                "scan",
                f"at speed {self.speed:g} this is {self.wall_period * 1000:g} ms of real time, "
                "and the least is 1 ms; lengthen the scan or lower the speed",
            )
        return self
