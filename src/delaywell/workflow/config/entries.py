"""The entries of the config: models, and the things to compute with them.

Each class is one mapping of the config. Its docstring and the descriptions of its fields are
printed in `docs/config-keys.md`, so they are written for users.
"""

import json
import math
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from delaywell.errors import InputError
from delaywell.formulas.series import Series
from delaywell.methods import METHODS
from delaywell.model.filter import Filter
from delaywell.model.forcing import Control, Noise
from delaywell.model.points import DEFAULT_PATHS, MAX_GRID, state_of
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model
from delaywell.model.system import System
from delaywell.workflow.config import fields as f
from delaywell.workflow.config.fields import Section, about
from delaywell.workflow.config.series_file import read_series

MAX_SIMULATED = 20_000  # points of a study that is too slow for `MAX_GRID`


@lru_cache(maxsize=256)
def _built(kind: type, arguments: str) -> Any:
    """A model or a system, from JSON. Building one searches for its wells, which is slow."""
    return kind(**json.loads(arguments))


def listing(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


NAME = "Names its rows and its plot."
MODEL = "A key of `models`."
MODEL_OR_SYSTEM = "A key of `models`, or the name of one of the `systems`."
SIGMA = "Noise intensity σ."
S_COR = "Correlation time of the noise; 0 is white."
CALCULUS = "`stratonovich` or `ito`, for white noise that multiplies the state."
GAIN = "Feedback gain a."
DELAY = "Feedback delay τ."
SHIFT = "`target`, `cancel` or a number."
PARAMETERS = "Values of the names in the formulas."
DEFINITIONS = "Named formulas, which the others may use, such as `u: kp*x(t - tau)`."
SERIES = "Tables in time, by name, such as `F: {file: forcing.csv, time: year, value: co2}`."
HISTORY = "The state before the start; else the start."
START_TIME = "The value of `t` at the start, such as a year."
FILTER = "Shaped noise, in place of `sigma` and `s_cor`."


class SeriesEntry(Section):
    """A table in time, from a CSV file with named columns. The formulas use it as `F(t)`."""

    file: f.Text = about("The file, from the folder in which the workflow runs.")
    time: f.Text | None = about("The column of times; else `time`, `t` or `year`.", None)
    value: f.Text | None = about("The column of values; else the series' name, or the other.", None)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        """A file's name alone will do."""
        return super()._known_keys({"file": given} if isinstance(given, str) else given)  # type: ignore[operator]

    @property
    def path(self) -> Path:
        return Path(self.file).expanduser()

    def read(self, name: str) -> Series:
        return read_series(self.path, name, self.time, self.value)


def _with_tables(arguments: dict[str, Any]) -> dict[str, Any]:
    """With each series read from its file, and without the key if there is none."""
    tables = {name: entry.read(name) for name, entry in arguments.pop("series").items()}
    return arguments | ({"series": tables} if tables else {})


class ModelEntry(Section):
    """A scalar model, under a name of your choice."""

    drift: f.Text | None = about("dx/dt without noise or control, as a formula.", None)
    potential: f.Text | None = about("V(x), in place of `drift`, which is then -V'(x).", None)
    coupling: f.Text = about("Multiplies the noise, as a formula.", "1")
    variable: f.Text = about("The state's name in the formulas.", "x")
    target: f.Number = about("The state to hold, in or near a well.")
    parameters: dict[str, f.Number] = about(PARAMETERS, {})
    definitions: dict[str, f.Text] = about(DEFINITIONS, {})
    series: dict[str, SeriesEntry] = about(SERIES, {})
    domain: tuple[f.DomainEnd, f.DomainEnd] | None = about("`[lo, hi]` narrows the support.", None)
    boundary: f.Boundary | None = about("`reflect` puts walls at the domain's ends.", None)
    safe: f.Region | None = about(
        "Where the state must stay: `[lo, hi]` with `null` for an open side, or a condition such "
        "as `x < 1`. Else the basin.",
        None,
    )

    @property
    def arguments(self) -> dict[str, Any]:
        return _with_tables(dict(self))

    def build(self) -> Model:
        return _built(Model, json.dumps(self.arguments))  # type: ignore[no-any-return]

    @model_validator(mode="after")
    def _builds(self) -> Self:
        if self.drift and self.potential:
            raise ValueError("it has a drift and a potential. Drop an inherited one with `null`.")
        self.build()
        return self


class SystemModelEntry(Section):
    """A system, under a name of your choice. The key `variables` marks it as one."""

    variables: f.Texts = about("Names of the state's components.")
    potential: f.Text | None = about("V, as a formula in the variables.", None)
    drift: f.Texts | None = about("A formula for each variable, in place of `potential`.", None)
    coupling: tuple[f.Texts, ...] | None = about("A matrix by rows; else the identity.", None)
    target: f.Numbers = about("The state to hold, in or near a well.")
    parameters: dict[str, f.Number] = about(PARAMETERS, {})
    definitions: dict[str, f.Text] = about(DEFINITIONS, {})
    series: dict[str, SeriesEntry] = about(SERIES, {})
    safe: f.Text | None = about("A condition such as `x > 0`; else the target's basin.", None)

    @property
    def arguments(self) -> dict[str, Any]:
        """Those of `System`, as written. Seeds rest on them, so empty `definitions` stay out."""
        given = _with_tables({key: getattr(self, key) for key in SystemModelEntry.model_fields})
        return {key: value for key, value in given.items() if key != "definitions" or value}

    def build(self) -> System:
        return _built(System, json.dumps(self.arguments))  # type: ignore[no-any-return]

    @model_validator(mode="after")
    def _builds(self) -> Self:
        self.build()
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


def noise_of(
    sigma: float | None, s_cor: float, calculus: str, shaping: FilterEntry | None
) -> Noise | Filter:
    """The noise that an entry's keys state."""
    if shaping and not (sigma or s_cor):
        if calculus == "ito":
            raise InputError("a filter's noise is coloured, so it is not Itô's. Drop calculus.")
        return shaping.build()
    if shaping:
        raise InputError("the noise is sigma and s_cor, or a filter. Give one of the two.")
    if not sigma:
        raise InputError("sigma is missing. Add it, or a filter.")
    return Noise(sigma, s_cor, calculus)


class NamedEntry(Section):
    name: f.Name = about(NAME)


class GridEntry(NamedEntry):
    """The keys that state a grid of problems."""

    model: f.Name = about(MODEL_OR_SYSTEM + " That lends its noise and control to keys left out.")
    sigma: f.PositiveAxis | None = about("Noise intensity σ, if there is no `filter`.", None)
    s_cor: f.Axis = about(S_COR, 0)
    calculus: f.Calculus = about(CALCULUS, "stratonovich")
    filter: FilterEntry | None = about(FILTER, None)
    gain: f.SignedAxis = about(GAIN, 0)
    delay: f.Axis = about(DELAY, 0)
    shift: f.ShiftAxis = about(SHIFT + " For a system, `target` or `[[x, v, ...]]`.", "target")
    parameters: dict[str, f.SignedAxis] = about(
        "An axis for any parameter of the model or its filter.", {}
    )

    def check_size(self, limit: int) -> None:
        settings = self.sigma or [0], self.s_cor, self.gain, self.delay, self.shift
        if (size := math.prod(map(len, (*settings, *self.parameters.values())))) > limit:
            raise ValueError(
                f"the grid of {self.name!r} has {size:,} points, and the limit is {limit:,}. "
                "Use fewer values, or split the study."
            )


class Study(GridEntry):
    """A grid of points. Each axis is a value, a list, or `{from, to, count}`.

    With `scale: log`, such a range is spaced evenly in its logarithm.
    """

    methods: f.Methods = about(
        f"Of {listing(METHODS)}. A default that cannot take the model is left out.",
        ["m0", "m2"],
    )
    paths: f.PathsOrNone = about(
        f"Paths to simulate at each point; {DEFAULT_PATHS:,} if `methods` has `mc`.", 0
    )
    rtol: f.Share = about("The relative standard error that `rare` aims at.", 0.05)
    dt: f.Positive | None = about("The simulations' step; chosen if left out.", None)
    burn_in: f.NonNegative | None = about("Their burn-in; chosen if left out.", None)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if not (self.methods or self.paths):
            raise ValueError("methods: [] leaves nothing to do. Give a method, or paths.")
        slow = self.paths or any(METHODS[name].many is None for name in self.methods)
        self.check_size(MAX_SIMULATED if slow else MAX_GRID)
        return self


class PassageEntry(GridEntry):
    """The probability of tipping by given times, as by `dw.first_passage`.

    Its axes are as in a study, and each point is one job.
    """

    times: f.SignedAxis = about("By when, on the clock of `start_time`.")
    start: f.Numbers | None = about("Where paths start; else on the target.", None)
    history: f.Numbers | None = about(HISTORY, None)
    start_time: f.Number = about(START_TIME, 0)
    rtol: f.Share = about("The relative standard error at the last time.", 0.05)
    dt: f.Positive | None = about("The longest step; chosen if left out.", None)

    @property
    def request(self) -> dict[str, Any]:
        """The arguments of `first_passage` that all points share."""
        return {key: value for key, value in self if key not in GridEntry.model_fields}

    @model_validator(mode="after")
    def _fits(self) -> Self:
        self.check_size(MAX_SIMULATED)
        return self


class Uncontrolled(NamedEntry):
    """The keys that state a model and its noise."""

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


class TuningEntry(NamedEntry):
    """Values to tune for a limit on tipping, as by `dw.tune`. Give one of the three limits."""

    model: f.Name = about(MODEL_OR_SYSTEM)
    sigma: f.Positive | None = about("Noise intensity σ, if there is no `filter`.", None)
    s_cor: f.NonNegative = about(S_COR, 0)
    calculus: f.Calculus = about(CALCULUS, "stratonovich")
    filter: FilterEntry | None = about(FILTER, None)
    gain: f.Number = about(GAIN, 0)
    delay: f.NonNegative = about(DELAY, 0)
    shift: f.ShiftOrState = about(SHIFT + " For a system, `target` or a list.", "target")
    vary: dict[str, f.Numbers] = about("`[lo, hi]` for up to four names, such as `control.gain`.")
    cost: f.Text = about("A formula in those names, the definitions and the state.")
    max_risk: f.Positive | None = about("The risk to stay under.", None)
    max_rate: f.Positive | None = about("The escape rate to stay under.", None)
    max_probability: f.Positive | None = about("The probability of tipping to stay under.", None)
    within: f.Positive | None = about("The time that `max_probability` covers.", None)
    start: f.Numbers | None = about("The state at its start; else the target.", None)
    across: dict[str, f.SignedAxis] = about("Values, by name, at which the limit must hold.", {})
    rtol: f.Share = about("The largest relative error of a confirming run.", 0.05)

    @property
    def paths(self) -> int:
        """About as many plain paths as would cost the same, for the job's time limit."""
        runs = 10 * (1 + len(self.vary)) * math.prod(map(len, self.across.values()))
        return int(runs * 2000 / self.rtol**2)

    def problem(self, dynamics: Model | System) -> Problem:
        noise = noise_of(self.sigma, self.s_cor, self.calculus, self.filter)
        return Problem.of(dynamics, noise, Control(self.gain, self.delay, self.shift))

    def request(self, dynamics: Model | System) -> dict[str, Any]:
        """The keyword arguments of `tune`. Names are sorted, since a digest ignores their order."""
        plain = "cost", "max_risk", "max_rate", "max_probability", "within", "rtol"
        named = {key: dict(sorted(getattr(self, key).items())) for key in ("vary", "across")}
        start = state_of(self.start, dynamics)
        return {key: getattr(self, key) for key in plain} | named | {"start": start}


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

    model: f.Name = about(MODEL_OR_SYSTEM)
    duration: f.Positive | None = about("How long to follow them; chosen if left out.", None)
    sigma: f.NonNegative = about("Noise intensity σ; 0 is the equation without noise.")
    start: f.Numbers | None = about("Where they start; else on the target.", None)
    history: f.Numbers | None = about(HISTORY, None)
    start_time: f.Number = about(START_TIME, 0)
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


class SystemEntry(SystemModelEntry, NamedEntry):
    """A simulation in several dimensions, as by `dw.simulate`."""

    sigma: f.Positive | None = about("Noise intensity σ, if there is no `filter`.", None)
    s_cor: f.NonNegative = about(S_COR, 0)
    calculus: f.Calculus = about(CALCULUS, "stratonovich")
    filter: FilterEntry | None = about(FILTER, None)
    gain: f.Number = about(GAIN, 0)
    delay: f.NonNegative = about(DELAY, 0)
    shift: f.Numbers | None = about("A number for each variable; else the target.", None)
    rescaled: bool = about("Also simulate the rescaled system of Theorem 1.", False)
    paths: f.Paths = about("Paths to simulate.", 100_000)

    def problem(self) -> Problem:
        control = Control(self.gain, self.delay, self.shift or "target")
        self.build().shift_of(control)
        noise = noise_of(self.sigma, self.s_cor, self.calculus, self.filter)
        return Problem(self.build(), noise, control)

    @model_validator(mode="after")
    def _is_a_problem(self) -> Self:
        self.problem()
        return self
