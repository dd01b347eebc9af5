"""Laws as users write them, good and bad."""

import math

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
