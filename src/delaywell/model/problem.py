"""The whole equation as one value: what every method takes, and every result remembers.

A `Problem` joins the dynamics, the noise and the control. Its numbers are reached by name, through
`value` and `with_values`, and its `digest` identifies it in stored results.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from delaywell import checks
from delaywell.analysis.boundaries import Boundaries, Diffusion, boundary_at, is_long_lived
from delaywell.analysis.landscape import COUPLING, DRIFT, Terms
from delaywell.analysis.stability import feedback
from delaywell.arrays import Array
from delaywell.errors import InputError
from delaywell.files import digest
from delaywell.formulas.parsing import suggest
from delaywell.model.filter import Filter
from delaywell.model.forcing import ITO, STRATONOVICH, Control, Noise
from delaywell.model.scalar import Model
from delaywell.model.system import System

# The numbers of the noise and the control. A parameter's name has no dot, so none can clash.
SETTINGS = ("noise.sigma", "noise.s_cor", "control.gain", "control.delay", "control.shift")


@dataclass(frozen=True)
class Problem:
    """dx/dt = drift(x) - gain (x(t - delay) - shift) + sigma coupling(x) ξ(t)   (eq. 20).

    The solvers take one variable and plain noise. They read `model` and `noise`, which refuse
    anything else.
    """

    dynamics: Model | System
    forcing: Noise | Filter
    control: Control = field(default_factory=Control)

    @classmethod
    def of(
        cls, model: Model | System, noise: Noise | Filter, control: Control | None = None
    ) -> "Problem":
        """From the arguments of a public verb, which may be missing or out of order."""
        control = Control() if control is None else control
        checks.arguments(
            model=(model, System if isinstance(model, System) else Model),
            noise=(noise, Filter if isinstance(noise, Filter) else Noise),
            control=(control, Control),
        )
        model.shift_of(control)  # which refuses a shift of the wrong size
        return cls(model, noise, control)

    @property
    def model(self) -> Model:
        if not isinstance(self.dynamics, Model):
            raise InputError("This method takes a Model. Use simulate.", "several_variables")
        return self.dynamics

    @property
    def noise(self) -> Noise:
        if not isinstance(self.forcing, Noise):
            raise InputError("This method takes a Noise, not a Filter. Use simulate.", "filter")
        return self.forcing

    @property
    def cancels(self) -> bool:
        """Whether the shift is still to be found, by `control.shift`."""
        return self.control.shift == "cancel"

    @property
    def shift(self) -> float:
        assert not self.cancels, "a cancelling shift must be solved for first"
        return self.control.position(self.model.target)

    @property
    def safe(self) -> tuple[float, float]:
        """The risk is the probability that the safe set's coordinate lies outside this interval."""
        return self.dynamics.safe_set.interval

    @property
    def exits(self) -> tuple[float, float]:
        """An escape ends where that coordinate reaches either of these."""
        return self.dynamics.safe_set.exits

    @property
    def has_risk(self) -> bool:
        """Without a well or a safe region there is nothing to leave, and the risk is NaN."""
        return self.dynamics.has_well or self.dynamics.safe is not None

    @property
    def calculus(self) -> str | None:
        """How the noise is read. It is None where that makes no difference."""
        noise = self.forcing
        if isinstance(noise, Noise) and not noise.s_cor and self.dynamics.multiplicative:
            return noise.calculus
        return None

    @property
    def diffusion(self) -> Diffusion:
        """Of one variable: the equation with white noise and no delay, which decides its ends."""
        model, control = self.model, self.control
        shift = control.position(model.target)
        return Diffusion(model.terms, self.noise.sigma, self.calculus == ITO, control.gain, shift)

    @cached_property
    def boundaries(self) -> Boundaries:
        """Of one variable: what each end of the support does to a path."""
        model, diffusion = self.model, self.diffusion
        lower, upper = (
            boundary_at(diffusion, model.landscape, bool(side), reflects, model.timed)
            for side, reflects in enumerate(model.reflecting)
        )
        return Boundaries(lower, upper)

    @property
    def long_lived(self) -> bool:
        """Of one variable: whether it has no stationary risk, but a quasi-stationary one."""
        return is_long_lived(self.diffusion, self.boundaries, self.model.landscape.well, self.safe)

    def terms_in(self, calculus: str, time: float = 0.0) -> Terms:
        """As `Model.terms`, with the drift that gives the same paths in this calculus.

        Itô's drift is Stratonovich's plus σ² g g' / 2.
        """
        terms = self.model.terms_at(time)
        if self.calculus in (None, calculus):
            return terms
        fourth = self.model.coupling_derivative(4, time)
        weight = self.noise.sigma**2 / (2 if calculus == ITO else -2)

        def converted(x: Array) -> Array:
            values = terms(x)
            g = [*values[COUPLING:], *fourth(x)]
            for n in range(COUPLING - DRIFT):  # by Leibniz's rule
                products = (math.comb(n, k) * g[k] * g[n + 1 - k] for k in range(n + 1))
                values[DRIFT + n] += weight * sum(products)
            return values

        return converted

    def controlled_terms(self, x: Array) -> tuple[Array, Array, Array]:
        """Without the delay: the controlled drift F, the coupling's size |g|, and ζ (eq. 26).

        The drift is Stratonovich's, whatever the calculus of the noise.
        """
        terms, gain = self.terms_in(STRATONOVICH)(x), self.control.gain
        drift = terms[DRIFT] + feedback(gain, x, self.shift)
        zeta = terms[DRIFT + 1] - gain - drift * terms[COUPLING + 1] / terms[COUPLING]
        return drift, abs(terms[COUPLING]), zeta

    @property
    def digest(self) -> str:
        """It names a point's files and seeds its paths, so it must never change."""
        noise, dynamics = self.forcing, digest(self.dynamics.definition)
        control = self.control.gain, self.control.delay, self.control.shift
        if isinstance(noise, Filter):
            return digest(dynamics, noise.definition, *control)
        return digest(
            dynamics, noise.sigma, noise.s_cor, *control, *[ITO] * (noise.calculus == ITO)
        )

    def value(self, name: str) -> Any:
        """The number called `name`: one of `SETTINGS`, or else a parameter of the dynamics."""
        self._check_names([name])
        if name not in SETTINGS:
            return (self.dynamics.parameters or {})[name]
        part, setting = name.split(".")
        return getattr(getattr(self, part), setting)

    def with_values(self, values: Mapping[str, Any]) -> "Problem":
        """With other values of some numbers, which are named as for `value`.

        The parameters change together, so the target follows its well once.
        """
        self._check_names(values)
        parts: dict[str, dict[str, Any]] = {"noise": {}, "control": {}, "": {}}
        for name, value in values.items():
            part, _, setting = name.rpartition(".")
            parts[part][setting] = value
        return Problem(
            self.dynamics.with_parameters(parts[""]) if parts[""] else self.dynamics,
            replace(self.noise, **parts["noise"]) if parts["noise"] else self.forcing,
            replace(self.control, **parts["control"]),
        )

    def _check_names(self, names: Iterable[str]) -> None:
        known = [*SETTINGS, *(self.dynamics.parameters or {})]
        for name in names:
            if name not in known:
                qualified = [each for each in SETTINGS if each.endswith(f".{name}")]
                hint = suggest(qualified[0] if qualified else name, known)
                raise InputError(f"The problem has no {name!r}.{hint} Use {', '.join(known)}.")
            if name.startswith("noise.") and not isinstance(self.forcing, Noise):
                raise InputError(f"A Filter has no {name!r}. Give a Noise, or another Filter.")
