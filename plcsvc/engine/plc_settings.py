"""The `[plc]` table: how fast the engine is scanned, and by what kind of process."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Settings, reject, setting
from plcsvc.core.speed import LOCKSTEP, Speed

SHORTEST_SCAN = 0.001  # in wall seconds


class PlcSettings(Settings):
    scan: Duration = setting(..., "The scan period. `scan / speed` must be at least 1 ms", gt=0)
    speed: Speed = setting(
        1.0,
        'Process seconds per wall second, or "lockstep" to advance the emulator scan by scan. '
        "It must match the emulator's",
    )
    state_dir: str = setting("state", "The folder for what the service stores")
    watchdog: Duration = setting(
        2.0, "The wall time after which a silent scan process is restarted", ge=1, le=600
    )
    priority: int = setting(
        0,
        "Run the scan under SCHED_FIFO at this priority; 0 is off. It needs CAP_SYS_NICE, or an "
        "rtprio limit as high",
        ge=0,
        le=99,
    )
    cpus: list[Annotated[int, Field(ge=0, lt=4096, strict=True)]] = setting(
        list, "Keep the scan on these cores. It helps only if other programs are kept off them"
    )
    lock_memory: bool = setting(
        False,
        "Keep the scan's memory from being paged out. It needs CAP_IPC_LOCK, or no memlock limit",
    )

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
