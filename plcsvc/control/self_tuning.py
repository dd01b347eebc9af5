"""What the adaptive laws share: a sample period, the estimator, and the last good design."""

from abc import abstractmethod
from copy import deepcopy
from functools import partial
from typing import Any

from plcsvc.control.estimator import Arx, Estimator, sampled_model
from plcsvc.control.law import Learner
from plcsvc.core.duration import Duration
from plcsvc.core.parameters import parameter
from plcsvc.core.settings import Span
from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Tag

_PRIOR = ("sample_period", "gain", "time_constant", "second_time_constant", "lead", "uncertainty")
_LEARNED = ("theta", "covariance", "updates", "signal", "residual")  # a stored format


class EstimatorParameters(Learner.Parameters):
    sample_period: Duration = parameter(..., "Longer than the plant's dead time", gt=0)
    gain: float = parameter(
        0.0, "Prior gain, without its sign; 0 is PV's span over OUT's", "{pv}/{out}", ge=0
    )
    time_constant: Duration = parameter(0.0, "Prior time constant; 0 is ten samples")
    second_time_constant: Duration = parameter(0.0, "Prior second lag; 0 is one sample")
    lead: float = parameter(0.0, "Prior lead time; negative for an inverse response", "s")
    uncertainty: float = parameter(1.0, "Relative doubt about the prior", gt=0, le=100)
    forgetting: float = parameter(0.99, "Share of its knowledge kept at each update", gt=0, le=1)
    noise: float = parameter(0.0, "PV's standard deviation; 0 is 0.01 % of its span", "{pv}", ge=0)
    learning: bool = parameter(True, "False freezes the estimate")


class SelfTuningLaw(Learner):
    """Estimates at each sample, redesigns if the estimate allows, and holds its demand between."""

    parameters: Any
    _waited: float  # toward the next sample
    _since_sample: float
    _area: float  # under the output since the last sample

    def __init__(self, parameters: Any, limits: Span, pv_range: Span) -> None:
        super().__init__(parameters, limits, pv_range)
        self.design: list[float] = []
        self._demand = self._out = self._integral = 0.0
        self._begin_from_prior()
        if not self.design:
            raise ValueError(
                "its prior model allows no design; change `sample_period` or the prior"
            )

    @abstractmethod
    def synthesise(self, model: Arx) -> list[float] | None:
        """A design for `model`, whose gain has the right sign, or None if none is fit to use."""

    @abstractmethod
    def move(self, error: float, pv: list[float], out_change: float) -> tuple[float, float]:
        """This sample's change of output: its integral part, and the rest. `pv` is newest first."""

    def observe(self, pv: float, out: float, dt: float) -> None:
        p = self.parameters
        self._waited += dt
        self._since_sample += dt
        self._area += out * dt
        self._due = self._waited >= p.sample_period - dt / 2 or not self.estimator.pv
        if not self._due:
            return
        if self._since_sample > 2 * p.sample_period:
            self.estimator.interrupt()
        noise = p.noise or 1e-4 * self.pv_range.width
        self.estimator.update(pv, self._area / self._since_sample, noise, p.forgetting, p.learning)
        # Carrying the remainder keeps the mean period right when it is no multiple of the scan.
        late = self._waited - p.sample_period
        self._waited = late if abs(late) < p.sample_period / 2 else 0.0
        self._since_sample = self._area = 0.0
        self._redesign()

    def start(self, sp: float, pv: float, out: float) -> None:
        self._demand = self._out = self._out_before = out
        self._integral = 0.0
        self._due = False

    def compute(self, sp: float, pv: float, dt: float) -> float:
        if self._due:
            # What a limit cut off is owed for as long as the error pushes that way, less its
            # integral part. Forgetting it would rectify noise into a steady push off the limit.
            excess = self._demand - self._out
            if excess * self._integral > 0:
                excess -= min(excess, self._integral, key=abs)
            owed = excess if excess * (sp - pv) > 0 else 0.0
            self._integral, rest = self.move(
                sp - pv, self.estimator.pv, self._out - self._out_before
            )
            self._out_before, self._demand = self._out, self._out + owed + self._integral + rest
        self._due = False
        return self._demand

    def applied(self, out: float) -> None:
        self._out = out

    def retune(self, parameters: Any) -> None:
        old, self.parameters = self.parameters, parameters
        if self._prior(old) != self._prior(parameters):
            self._begin_from_prior()
        else:
            self._redesign()

    def save(self) -> dict[str, Any]:
        state = super().save()
        return {**state, "estimator": vars(state["estimator"])}

    def restore(self, state: dict[str, Any]) -> None:
        vars(self.estimator).update(deepcopy(state["estimator"]))
        super().restore({key: value for key, value in state.items() if key != "estimator"})

    def knowledge(self) -> dict[str, Any]:
        learned = {key: getattr(self.estimator, key) for key in _LEARNED}
        return {"prior": self._prior(self.parameters), "design": self.design, **learned}

    def recall(self, knowledge: dict[str, Any]) -> None:
        same_law = len(knowledge["design"]) == len(self.design)
        if same_law and knowledge["prior"] == self._prior(self.parameters):
            vars(self.estimator).update({key: knowledge[key] for key in _LEARNED})
            self.design = knowledge["design"]
            self._redesign()

    @staticmethod
    def _prior(parameters: Any) -> list[float]:
        return [getattr(parameters, name) for name in _PRIOR]

    def readouts(self) -> list[Point]:
        trusted = "The estimate predicts well, and the design in use comes from it"
        return [
            Point(
                Tag("Trusted", Kind.BOOLEAN, trusted),
                lambda: self._current and self.estimator.predicts_well,
            ),
            *(
                Point(
                    Tag(f"Estimate.{name}", Kind.DOUBLE, "Coefficient of the ARX model"),
                    partial(self._estimate, index),
                )
                for index, name in enumerate(Arx._fields)
            ),
        ]

    def _estimate(self, index: int) -> float:
        return self.estimator.theta[index]

    def _begin_from_prior(self) -> None:
        p = self.parameters
        prior = sampled_model(
            p.gain or self.pv_range.width / self.limits.width,
            p.time_constant or 10 * p.sample_period,
            p.second_time_constant or p.sample_period,
            p.lead,
            p.sample_period,
        )
        self.estimator = Estimator(prior, p.uncertainty)
        self._waited = self._since_sample = self._area = 0.0
        self._due = False
        self._redesign()

    def _redesign(self) -> None:
        model = self.estimator.model
        design = self.synthesise(model) if model.b1 + model.b2 > 0 else None
        self._current = design is not None
        self.design = design or self.design
