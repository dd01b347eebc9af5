"""The emulator, noting when each write of R1.u arrives: witness.py LOG run PLANT.toml"""

import sys
import time
from pathlib import Path

from plant_emulator.cli import main
from plant_emulator.server import LivePlant

stock = LivePlant.write

with Path(sys.argv.pop(1)).open("a", buffering=1) as log:

    async def write(self, writes, user):
        for name, value in writes:
            if name == "R1.u":
                print(time.monotonic(), value, file=log)
        return await stock(self, writes, user)

    LivePlant.write = write
    main()
