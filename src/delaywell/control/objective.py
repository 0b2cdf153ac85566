"""What a design minimises: the risk as a function of the gain, with the density's regime.

`RiskCurve` evaluates it only at the gains that a search asks for, and remembers them. It has three
sources, in rising order of cost and of authority:

- The closure M=2 is nearly free, but can be far off for a rare risk. It gives the first guess.
- The method `full` solves the delay equation itself, and gives most points of the curve.
- Simulation gives the points that `full` cannot. If it ever contradicts `full`, it gives them all.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from delaywell.arrays import Array
from delaywell.control.bounds import GainBounds, rounded_up
from delaywell.control.evaluation import LOOSEST, Trials
from delaywell.errors import DelaywellError, SolverError
from delaywell.model.problem import Problem
from delaywell.montecarlo.runner import Sampling
from delaywell.results.density import Density
from delaywell.results.design import (
    Simulated,
    has_settled,
    risk_bound,
    risk_was_measured,
)
from delaywell.theory.closure.stationary import stationary_density, with_cancelling_shift
from delaywell.theory.closure.sweep import first_gains, is_clean, over_gains
from delaywell.theory.full.density import full_density
from delaywell.theory.full.existence import check_not_lost
from delaywell.theory.full.refinement import NEGLIGIBLE_RISK
from delaywell.theory.validity import theory_warning


@dataclass(frozen=True)
class DesignRequest:
    """What a design is asked for, and what it may use."""

    problem: Problem  # its own gain is ignored
    max_risk: float | None
    max_gain: float | None
    sampling: Sampling
    methods: frozenset[str]  # those that take this equation, by name

    def trials(self, log: Callable[[float, str], None]) -> Trials[float]:
        return Trials(self.at, self.max_risk, self.sampling, "rare" in self.methods, log)

    def at(self, gain: float) -> Problem:
        return self.problem.with_values({"control.gain": gain})


SHORT = 0.5  # of aτ: half way to where the small-delay step breaks down


def prediction(request: DesignRequest, gain: float) -> Density | None:
    """What `solve` gives by default, if anything."""
    if "m2" not in request.methods:
        return None
    problem = request.at(gain)
    try:
        return stationary_density(problem).warned(theory_warning(problem))
    except DelaywellError:
        return None


def short_delay_regime(request: DesignRequest, gain: float) -> str:
    """M=2's regime, where the delay is short enough for it to be believed."""
    density = prediction(request, gain) if gain * request.problem.control.delay < SHORT else None
    return density.regime if density else "undecided"


def theory_choices(request: DesignRequest, scan: Array) -> tuple[float, float]:
    """The gain that M=2 would choose, and the first at which it is clean. Either may be NaN."""
    problem, max_risk, chosen, clean = request.problem, request.max_risk, math.nan, math.nan
    if "m2" not in request.methods:
        return chosen, clean
    if max_risk is not None:
        chosen, clean = first_gains(
            problem, scan, lambda solved: is_clean(solved) & (solved["risk"] <= max_risk), is_clean
        )
    elif not np.isnan(risks := over_gains(problem, scan)["risk"]).all():
        chosen = scan[np.nanargmin(risks)]
    return min(rounded_up(float(chosen)), float(scan[-1])), clean


def tradeoff(request: DesignRequest, scan: Array) -> dict[str, NDArray[Any]]:
    """M=2's risk and peak drift against the gain, for both shifts. Empty if it has no answer."""
    problem, shifts = request.problem, ["target", "cancel"] * ("m2" in request.methods)
    solved = [over_gains(problem.with_values({"control.shift": shift}), scan) for shift in shifts]
    return {
        "shift_mode": np.repeat(shifts, len(scan)),
        "gain": np.tile(scan, len(shifts)),
        "risk": np.ravel([part["risk"] for part in solved]),
        "peak_drift": np.ravel([part["peak"] for part in solved]) - problem.model.target,
        "regime": np.ravel([part.regime for part in solved]),
    }


# Simulation confirms the result, so `full` gets a share of its usual work, and may return errors
# over its usual limits. They are judged here instead.
EFFORT, SLACK = 0.3, 25.0
# In L1, and relative. A risk is used if it is as good as the loosest confirming simulation.
WORST_ERROR, WORST_RISK_ERROR = 0.01, LOOSEST
# The time step's relative bias that is allowed for in a simulated risk, for each of its e-folds.
# It decides only when `full` counts as contradicted.
STEP_BIAS = 0.0015
PLOT_GAINS = np.array([0, 0.08, 0.2, 0.35, 0.55, 0.75, 1])  # shares of the highest
HARD = 0.5  # of aτ: past it, a failure of `full` ends the points that only a plot needs
# Failures of `full` that simulation would share.
FINAL = ("not_normalisable", "unstable_feedback", "cancel_needs_gain", "no_cancelling_shift")
DEFECTS = {"bimodal": "two peaks or more", "inflated_tail": "an inflated tail"}


class RiskValue(NamedTuple):
    risk: float  # 0 if it is too small to measure, and infinite if there is no density
    error: float = 0.0  # relative
    failure: DelaywellError | None = None


def _simulated_point(simulated: Simulated) -> RiskValue:
    if risk_was_measured(simulated):
        return RiskValue(simulated.risk, simulated.risk_stderr / simulated.risk)
    if not has_settled(simulated) or risk_bound(simulated) == 1:
        why = simulated.warning or "The simulation did not become stationary."
        return RiskValue(math.inf, failure=SolverError(why, "not_stationary"))
    return RiskValue(0.0)


def _contradict(solved: RiskValue, simulated: RiskValue) -> bool:
    """Whether they differ by over four standard errors, as one in 16,000 does by chance."""
    if not 0 < simulated.risk < math.inf:
        return False
    risk = solved.risk or min(NEGLIGIBLE_RISK, simulated.risk)
    error = math.hypot(solved.error, simulated.error, STEP_BIAS * (1 - math.log(simulated.risk)))
    return abs(math.log(risk / simulated.risk)) > 4 * error


class RiskCurve:
    """By the method `full`, and by simulation where that has no answer."""

    def __init__(self, request: DesignRequest, gains: GainBounds, trials: Trials[float]) -> None:
        self.request, self.gains, self.trials = request, gains, trials
        self.points: dict[float, RiskValue] = {}
        self.densities: dict[float, Density | None] = {}
        self.rough_risks: dict[float, float] = {}  # risks from `full` that are too rough to use
        self.plotted: set[float] = set()  # the gains whose values by `full` the result shows
        self.trusted = True  # until a simulation contradicts `full`

    def __call__(self, gain: float) -> RiskValue:
        if gain not in self.points:
            self.density(gain)
        if gain not in self.points:
            try:
                self.take(gain, self.trials.rough(gain, self.expected(gain)))
            except DelaywellError as error:
                self._failed(gain, error)
        return self.points[gain]

    def _failed(self, gain: float, error: DelaywellError) -> None:
        self.points[gain] = RiskValue(math.inf, failure=error)
        self.trials.log(gain, f"undefined ({error.cause.replace('_', ' ')})")

    def density(self, gain: float) -> Density | None:
        """By the method `full`, if it has one. Its risk is NaN if that is too rough."""
        if gain not in self.densities:
            self.densities[gain] = None
            try:
                self.densities[gain] = self._solved(gain)
            except DelaywellError as error:
                if error.cause in FINAL:
                    self._failed(gain, error)
        return self.densities[gain]

    def _solved(self, gain: float) -> Density | None:
        if "full" not in self.request.methods:
            return None
        problem = self.request.at(gain)
        shifted = with_cancelling_shift(problem)
        check_not_lost(shifted)  # a density may outlive a risk whose edge is on the barrier
        density = full_density(shifted, effort=EFFORT, slack=SLACK)
        risk, error = density.risk, density.risk_error
        if density.error > WORST_ERROR or error > WORST_RISK_ERROR * risk or not self.trusted:
            self.rough_risks[gain] = risk
            rough = replace(density, problem=problem, risk=math.nan, risk_error=math.nan)
            return rough if density.error <= WORST_ERROR else None
        if risk >= 0:
            self.points[gain] = RiskValue(risk, error / (risk or 1))
            self.trials.log(gain, f"{risk:.3g} by the method 'full'")
        elif (self.trials.max_risk or 0) > 10 * NEGLIGIBLE_RISK:
            self.points[gain] = RiskValue(0.0)
            self.trials.log(gain, f"under {NEGLIGIBLE_RISK:g} by the method 'full'")
        else:
            self.rough_risks[gain] = NEGLIGIBLE_RISK
        return replace(density, problem=problem)

    def take(self, gain: float, simulated: Simulated) -> None:
        """Take a simulation's risk, unless `full` has one that agrees with it."""
        point = _simulated_point(simulated)
        if self._has_risk(gain) and _contradict(self.points[gain], point):
            self.trusted = False
            for solved in [other for other in self.points if self._has_risk(other)]:
                self.rough_risks[solved] = self.points.pop(solved).risk
        if not self._has_risk(gain):
            self.points[gain] = point

    def _has_risk(self, gain: float) -> bool:
        return self.density(gain) is not None and gain not in self.rough_risks

    def expected(self, gain: float) -> float:
        """A risk that is good enough to choose a simulation by."""
        if gain in self.points and self.points[gain].risk < math.inf:
            return self.points[gain].risk
        if self.rough_risks.get(gain, 0) > 0:
            return self.rough_risks[gain]
        known = {other: p.risk for other, p in self.points.items() if 0 < p.risk < math.inf}
        nearest = min(known, key=lambda other: abs(other - gain), default=None)
        return (self.trials.max_risk or NEGLIGIBLE_RISK) if nearest is None else known[nearest]

    def regimes(self, gain: float) -> set[str]:
        """The density's regime, according to each source that has one at this gain."""
        density, simulated = self.density(gain), self.trials.results.get(gain)
        found = {density.regime if density else self.trials.regime(gain)}
        if simulated:
            found.add(simulated.regime)
        if not (density and density.risk >= 0):
            # Only the bulk was seen, and a remote second peak would not show in it.
            found.add(short_delay_regime(self.request, gain))
        return found

    def defect(self, gain: float) -> str | None:
        """Why the density is not clean, if any source says so. "Undecided" is no defect."""
        regimes = self.regimes(gain)
        return next((DEFECTS[regime] for regime in DEFECTS if regime in regimes), None)

    def clean(self, gain: float) -> bool:
        return self(gain).risk < math.inf and not self.defect(gain)

    def fix_plotted_gains(self, gain: float) -> None:
        """Fix the points to be plotted about a proposed gain.

        Those that are found later follow from its simulation, and would change with the seed.
        """
        if not self.plotted:
            gains = self.gains
            self._fill(
                min(
                    2 * gain or gains.rate,
                    max(gain, 1.2 * gains.least_variance_gain),
                    gains.highest,
                )
            )
            self.plotted = {gain, *self.points}

    def _fill(self, highest: float) -> None:
        """Add the points that a plot lacks, where `full` has them."""
        delay = self.request.problem.control.delay
        for gain in map(self.gains.allowed, (highest * PLOT_GAINS).tolist()):
            lacking = all(abs(gain - known) > 0.05 * highest for known in self.densities)
            if lacking and not self._has_risk(gain) and gain * delay > HARD:
                break  # higher gains would take longer to fail

    def _row(self, gain: float) -> dict[str, Any]:
        point, solved = self.points[gain], self._has_risk(gain)
        shape, risk = self.densities[gain] or self.trials.results[gain], point.risk or math.nan
        return {
            "method": "full" if solved else "trial",
            "gain": gain,
            "risk": risk,
            "risk_error" if solved else "risk_stderr": risk * point.error,
            "peak_drift": getattr(shape, "peak", math.nan) - self.request.problem.model.target,
            "regime": self.trials.regimes.get(gain, shape.regime),
        }

    def columns(self) -> dict[str, NDArray[Any]]:
        """In order of the gain. The method is "full", or "trial" for a simulated risk."""
        found = [gain for gain, point in sorted(self.points.items()) if point.risk < math.inf]
        rows = [
            self._row(gain) for gain in found if gain in self.plotted or not self._has_risk(gain)
        ]
        names = "method", "gain", "risk", "risk_error", "risk_stderr", "peak_drift", "regime"
        return {name: np.array([row.get(name, math.nan) for row in rows]) for name in names}
