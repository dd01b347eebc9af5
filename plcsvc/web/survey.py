"""What is abnormal about each block. One survey serves every browser."""

import math
import time
from functools import partial

from plcsvc.core.quality import is_bad
from plcsvc.core.tags import Value
from plcsvc.service.plc import Plc

_FRESH = 0.5  # seconds


class Survey:
    def __init__(self) -> None:
        self._found: dict[str, list[str]] = {}
        self._made_at = -math.inf

    def of(self, plc: Plc) -> dict[str, list[str]]:
        """By block. Those with nothing abnormal are left out."""

        def read(block: str, leaf: str) -> Value | None:
            if (name := f"{block}.{leaf}") not in plc.declared:
                return None
            value, quality, _ = plc.sample(name)
            return None if is_bad(quality) else value

        if time.monotonic() > self._made_at + _FRESH:
            blocks = plc.settings.blocks.items()
            every = ((name, list(each.abnormalities(partial(read, name)))) for name, each in blocks)
            self._found = {name: texts for name, texts in every if texts}
            self._made_at = time.monotonic()
        return self._found
