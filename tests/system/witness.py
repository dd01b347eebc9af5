"""The emulator, noting when each write of R1.u arrives: witness.py LOG run PLANT.toml

The writes of the tags in $ALSO_WITNESS are noted too, each with its name.
"""

import os
import sys
import time
from pathlib import Path

from plant_emulator.cli import main
from plant_emulator.server import LivePlant

stock, others = LivePlant.write, os.environ.get("ALSO_WITNESS", "").split()

with Path(sys.argv.pop(1)).open("a", buffering=1) as log:

    async def write(self, writes, user):
        for name, value in writes:
            if name == "R1.u":
                print(time.monotonic(), value, file=log)
            elif name in others:
                print(time.monotonic(), float(value), name, file=log)
        return await stock(self, writes, user)

    LivePlant.write = write
    main()
