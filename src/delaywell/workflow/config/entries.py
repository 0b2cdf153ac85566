"""The entries of the config: models, and the things to compute with them.

Each class is one mapping of the config. Its docstring and the descriptions of its fields are
printed in `docs/config-keys.md`, so they are written for users.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, Self

from pydantic import model_validator

from delaywell.formulas.evaluation import Parameters
from delaywell.methods import METHODS
from delaywell.model.filter import Filter
from delaywell.model.forcing import Control, Noise
from delaywell.model.points import MAX_GRID
from delaywell.model.scalar import Model
from delaywell.model.system import System
from delaywell.workflow.config import fields as f
from delaywell.workflow.config.fields import Section, about

MAX_SIMULATED = 20_000  # points of a study that is too slow for `MAX_GRID`

_model = lru_cache(maxsize=256)(Model)  # building one searches for its wells, which is slow


def listing(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


NAME = "Names its rows and its plot."
MODEL = "A key of `models`."
SIGMA = "Noise intensity σ."
S_COR = "Correlation time of the noise; 0 is white."
CALCULUS = "`stratonovich` or `ito`, for white noise that multiplies the state."
GAIN = "Feedback gain a."
DELAY = "Feedback delay τ."
SHIFT = "`target`, `cancel` or a number."
PARAMETERS = "Values of the names in the formulas."


class ModelEntry(Section):
    """A scalar model, under a name of your choice."""

    drift: f.Text | None = about("dx/dt without noise or control, as a formula.", None)
    potential: f.Text | None = about("V(x), in place of `drift`, which is then -V'(x).", None)
    coupling: f.Text = about("Multiplies the noise, as a formula.", "1")
    variable: f.Text = about("The state's name in the formulas.", "x")
    target: f.Number = about("The state to hold, in or near a well.")
    parameters: dict[str, f.Number] = about(PARAMETERS, {})
    domain: tuple[f.DomainEnd, f.DomainEnd] | None = about("`[lo, hi]` narrows the support.", None)
    boundary: f.Boundary | None = about("`reflect` puts walls at the domain's ends.", None)
    safe: f.Region | None = about(
        "Where the state must stay: `[lo, hi]` with `null` for an open side, or a condition such "
        "as `x < 1`. Else the basin.",
        None,
    )

    def build(self) -> Model:
        return _model(**dict(self) | {"parameters": Parameters(self.parameters)})

    @model_validator(mode="after")
    def _builds(self) -> Self:
        if self.drift and self.potential:
            raise ValueError("it has a drift and a potential. Drop an inherited one with `null`.")
        self.build()
        return self


class Study(Section):
    """A grid of points. Each axis is a value, a list, or `{from, to, count}`.

    With `scale: log`, such a range is spaced evenly in its logarithm.
    """

    name: f.Name = about(NAME)
    model: f.Name = about(MODEL)
    sigma: f.PositiveAxis = about(SIGMA)
    s_cor: f.Axis = about(S_COR, 0)
    calculus: f.Calculus = about(CALCULUS, "stratonovich")
    gain: f.SignedAxis = about(GAIN, 0)
    delay: f.Axis = about(DELAY, 0)
    shift: f.ShiftAxis = about(SHIFT, "target")
    parameters: dict[str, f.SignedAxis] = about("An axis for any parameter of the model.", {})
    methods: f.Methods = about(
        f"Of {listing(f.STUDY_METHODS)}. A default that cannot take the model is left out.",
        ["m0", "m2"],
    )
    paths: f.PathsOrNone = about("Paths to simulate at each point; 0 is theory alone.", 0)
    rtol: f.Share = about("The relative standard error that `rare` aims at.", 0.05)
    dt: f.Positive | None = about("The simulations' step; chosen if left out.", None)
    burn_in: f.NonNegative | None = about("Their burn-in; chosen if left out.", None)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if not (self.methods or self.paths):
            raise ValueError("methods: [] leaves nothing to do. Give a method, or paths.")
        settings = self.sigma, self.s_cor, self.gain, self.delay, self.shift
        size = math.prod(map(len, (*settings, *self.parameters.values())))
        slow = self.paths or any(METHODS[name].many is None for name in self.methods)
        limit = MAX_SIMULATED if slow else MAX_GRID
        if size > limit:
            raise ValueError(
                f"the grid of {self.name!r} has {size:,} points, and the limit is {limit:,}. "
                "Use fewer values, or split the study."
            )
        return self


class Uncontrolled(Section):
    """The keys that state a model and its noise."""

    name: f.Name = about(NAME)
    model: f.Name = about(MODEL)
    sigma: f.Positive = about(SIGMA)
    s_cor: f.NonNegative = about(S_COR, 0)
    calculus: f.Calculus = about(CALCULUS, "stratonovich")


class DesignEntry(Uncontrolled):
    """A controller to design, as by `dw.design`."""

    delay: f.NonNegative = about(DELAY)
    shift: f.Shift = about(SHIFT, "target")
    max_risk: f.Positive | None = about("The risk to stay under; the least if left out.", None)
    max_gain: f.Positive | None = about("The highest gain to consider.", None)
    paths: f.Paths = about("Paths in each confirming simulation.", 200_000)

    @model_validator(mode="after")
    def _is_probability(self) -> Self:
        if (self.max_risk or 0) >= 1:
            raise ValueError(f"max_risk is {self.max_risk:g}. Give a probability below 1.")
        return self


class OnePoint(Uncontrolled):
    """The keys that state one problem."""

    gain: f.Number = about(GAIN, 0)
    delay: f.NonNegative = about(DELAY, 0)
    shift: f.Shift = about(SHIFT, "target")

    def forcing(self) -> tuple[Noise, Control]:
        noise = Noise(self.sigma, self.s_cor, self.calculus)
        return noise, Control(self.gain, self.delay, self.shift)


class TrajectoryEntry(OnePoint):
    """A few paths to look at, as by `dw.trajectories`."""

    model: f.Name = about("A key of `models`, or the name of one of the `systems`.")
    duration: f.Positive | None = about("How long to follow them; chosen if left out.", None)
    start: f.Numbers | None = about("Where they start; else on the target.", None)
    paths: f.FewPaths = about("How many to draw.", 5)


class EvolutionEntry(OnePoint):
    """A transient, as by `dw.evolve`. Where that cannot serve, it is simulated alone."""

    times: f.Axis = about("When to record the density.")
    mean: f.Number = about("Mean of the Gaussian start.")
    std: f.NonNegative = about("Its standard deviation; 0 starts from a point.")
    method: f.Closure = about("`m2` or `m0`.", "m2")
    autocorrelation: f.Text | None = about("A formula in `lag` and `s_cor`.", None)
    paths: f.PathsOrNone = about("Paths in simulated snapshots; 0 is theory alone.", 0)

    @model_validator(mode="after")
    def _can_be_simulated(self) -> Self:
        if self.autocorrelation and self.paths:
            raise ValueError("only Ornstein-Uhlenbeck noise has snapshots. Set paths to 0.")
        return self


class FilterEntry(Section):
    """Shaped noise. Give `s_cor`, or `a` and `b`, or `drift` and `diffusion`."""

    s_cor: f.Numbers | None = about("Correlation times of independent components.", None)
    a: tuple[f.Numbers, ...] | None = about("A in dξ = -A ξ dt + B dW, by rows.", None)
    b: tuple[f.Numbers, ...] | None = about("B, by rows.", None)
    drift: f.Texts | None = about("Formulas in xi1, xi2, ...", None)
    diffusion: tuple[f.Texts, ...] | None = about("A matrix of such formulas, by rows.", None)
    parameters: dict[str, f.Number] = about(PARAMETERS, {})

    def build(self) -> Filter:
        given = {key for key, value in self if value} - {"parameters"}
        if given == {"s_cor"}:
            return Filter.ornstein_uhlenbeck(self.s_cor or ())
        if given == {"a", "b"}:
            return Filter.linear(self.a, self.b)
        if given == {"drift", "diffusion"} and self.drift and self.diffusion:
            return Filter(drift=self.drift, diffusion=self.diffusion, parameters=self.parameters)
        raise ValueError("a filter takes s_cor, or a and b, or drift and diffusion. Give one set.")


class SystemEntry(Section):
    """A simulation in several dimensions, as by `dw.simulate_system`."""

    name: f.Name = about(NAME)
    variables: f.Texts = about("Names of the state's components.")
    potential: f.Text | None = about("V, as a formula in the variables.", None)
    drift: f.Texts | None = about("A formula for each variable, in place of `potential`.", None)
    coupling: tuple[f.Texts, ...] | None = about("A matrix by rows; else the identity.", None)
    target: f.Numbers = about("The state to hold, in or near a well.")
    parameters: dict[str, f.Number] = about(PARAMETERS, {})
    safe: f.Text | None = about("A condition such as `x > 0`; else the target's basin.", None)
    sigma: f.Positive | None = about("Noise intensity σ, if there is no `filter`.", None)
    s_cor: f.NonNegative = about(S_COR, 0)
    calculus: f.Calculus = about(CALCULUS, "stratonovich")
    filter: FilterEntry | None = about("Shaped noise, in place of `sigma` and `s_cor`.", None)
    gain: f.Number = about(GAIN, 0)
    delay: f.NonNegative = about(DELAY, 0)
    shift: f.Numbers | None = about("A number for each variable; else the target.", None)
    rescaled: bool = about("Also simulate the rescaled system of Theorem 1.", False)
    paths: f.Paths = about("Paths to simulate.", 100_000)

    @property
    def definition(self) -> dict[str, Any]:
        """The arguments of `System`."""
        keys = ("variables", "potential", "drift", "coupling", "target", "parameters", "safe")
        return {key: getattr(self, key) for key in keys}

    def build(self) -> tuple[System, Noise | Filter]:
        system = System(**self.definition)
        if self.shift:
            system.point("shift", self.shift)
        if self.filter and not (self.sigma or self.s_cor):
            if self.calculus == "ito":
                raise ValueError("a filter's noise is coloured, so it is not Itô's. Drop calculus.")
            return system, self.filter.build()
        if self.sigma and not self.filter:
            return system, Noise(self.sigma, self.s_cor, self.calculus)
        raise ValueError("a system takes sigma and s_cor, or a filter. Give one of the two.")

    @model_validator(mode="after")
    def _builds(self) -> Self:
        self.build()
        return self
