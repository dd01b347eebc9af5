"""Every kind of block. A new kind needs a folder beside this file, and a line in this list."""

from typing import Any

from plcsvc.blocks.batch.definition import BatchDefinition
from plcsvc.blocks.device.definition import DeviceDefinition
from plcsvc.blocks.loop.definition import LoopDefinition
from plcsvc.engine.definition import BlockDefinition

KINDS: list[type[BlockDefinition[Any]]] = [
    LoopDefinition,
    BatchDefinition,
    DeviceDefinition,
]
