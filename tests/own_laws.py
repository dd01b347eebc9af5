"""Laws as users write them, good and bad."""

import math
import os
import threading
import time
from contextlib import suppress

from pydantic import model_validator

from plcsvc.control import Duration, Law, parameter


class Integrator(Law):
    class Parameters(Law.Parameters):
        gain: float = parameter(0.05, "Integral gain", "{out}/({pv}·s)", gt=0)
        patience: Duration = 1.0

    def start(self, sp, pv, out):
        self.out = out

    def compute(self, sp, pv, dt):
        assert math.isfinite(pv)
        assert dt > 0
        return self.out + self.parameters.gain * (sp - pv) * dt

    def applied(self, out):
        self.out = out


class Fragile(Integrator):
    class Parameters(Integrator.Parameters):
        trouble: str = ""

    def compute(self, sp, pv, dt):
        match self.parameters.trouble:
            case "raise":
                raise RuntimeError("out of\nluck")
            case "exit":
                raise SystemExit
            case "nan":
                return math.nan
            case "hang":
                while True:
                    pass
            case "none":
                return None
        return super().compute(sp, pv, dt)


class Unfinished(Law):
    def start(self, sp, pv, out):
        pass


class Careless(Law):
    """It misbehaves at certain setpoints, and its validator at certain bands."""

    class Parameters(Law.Parameters):
        band: float = parameter(10.0, "Proportional band")

        @model_validator(mode="after")
        def _gain_is_sane(self):
            while self.band == 13:
                time.sleep(0.01)
            if self.band == 14:
                os._exit(3)
            if 100 / self.band > 1000:  # The author forgot that the band may be 0.
                raise ValueError("band is too narrow")
            return self

    def start(self, sp, pv, out):
        pass

    def compute(self, sp, pv, dt):
        while sp == 63:
            with suppress(OSError):
                time.sleep(0.01)
        while sp == 64:
            with suppress(BaseException):
                time.sleep(60)
        if sp == 65:
            os._exit(3)
        if sp == 66:  # A solver's own thread crashes, between two scans.
            threading.Timer(0.01, os.abort).start()
        return 100 / self.parameters.band * (sp - pv)
