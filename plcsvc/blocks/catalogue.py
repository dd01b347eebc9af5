"""Every kind of block. A new kind needs a folder beside this file, and a line in this list."""

from typing import Any

from plcsvc.blocks.batch.definition import BatchDefinition
from plcsvc.blocks.device.definition import DeviceDefinition
from plcsvc.blocks.equipment.definition import MotorDefinition, ValveDefinition
from plcsvc.blocks.loop.definition import LoopDefinition
from plcsvc.blocks.mpc.definition import MpcDefinition
from plcsvc.blocks.program.definition import ProgramDefinition
from plcsvc.blocks.sequence.definition import SequenceDefinition
from plcsvc.blocks.signal.definition import SignalDefinition
from plcsvc.engine.definition import BlockDefinition

KINDS: list[type[BlockDefinition[Any]]] = [
    LoopDefinition,
    MpcDefinition,
    BatchDefinition,
    SignalDefinition,
    ValveDefinition,
    MotorDefinition,
    SequenceDefinition,
    ProgramDefinition,
    DeviceDefinition,
]
