"""The true risk and regime as functions of the gain, found only where a search asks."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from delaywell.control.gains import Gains
from delaywell.control.theory import short_delay_regime
from delaywell.control.trials import Trials
from delaywell.errors import DelaywellError, SolverError
from delaywell.results.density import Density
from delaywell.results.design import Simulated, risk_bound, risk_was_measured
from delaywell.theory.closure.stationary import with_cancelling_shift
from delaywell.theory.full.density import full_density
from delaywell.theory.full.stages import NEGLIGIBLE_RISK

# Simulation has the last word, so the method `full` may stop early, and its errors are judged here.
EFFORT, SLACK = 0.3, 25.0
WORST_ERROR, WORST_RISK_ERROR = 0.01, 0.05  # in L1, and relative
STEP_BIAS = 0.0015  # allowed for in a simulated risk, for each of its e-folds
PLOT_GAINS = np.array([0, 0.08, 0.2, 0.35, 0.55, 0.75, 1])  # shares of the highest
HARD = 0.5  # of aτ
# Failures of `full` that simulation would share.
FINAL = ("not_normalisable", "unstable_feedback", "cancel_needs_gain", "no_cancelling_shift")
FAULTS = {"bimodal": "two peaks or more", "inflated_tail": "an inflated tail"}


class Point(NamedTuple):
    risk: float  # 0 if it is too small to measure, and infinite if there is no density
    error: float = 0.0  # relative
    failure: DelaywellError | None = None


def _simulated_point(simulated: Simulated) -> Point:
    if risk_was_measured(simulated):
        return Point(simulated.risk, simulated.risk_stderr / simulated.risk)
    if not simulated.stationary or risk_bound(simulated) == 1:
        doubt = simulated.warning or "The simulation did not become stationary."
        return Point(math.inf, failure=SolverError(doubt, "not_stationary"))
    return Point(0.0)


def _contradict(solved: Point, simulated: Point) -> bool:
    if not 0 < simulated.risk < math.inf:
        return False
    risk = solved.risk or min(NEGLIGIBLE_RISK, simulated.risk)
    error = math.hypot(solved.error, simulated.error, STEP_BIAS * (1 - math.log(simulated.risk)))
    return abs(math.log(risk / simulated.risk)) > 4 * error


class RiskCurve:
    """By the method `full`, and by simulation where that has no answer."""

    def __init__(self, trials: Trials, gains: Gains) -> None:
        self.trials, self.gains, self.request = trials, gains, trials.request
        self.points: dict[float, Point] = {}
        self.densities: dict[float, Density | None] = {}
        self.hints: dict[float, float] = {}  # risks from `full` that are too rough to use
        self.plotted: set[float] = set()
        self.trusted = True  # until a simulation contradicts `full`

    def __call__(self, gain: float) -> Point:
        if gain not in self.points:
            self.density(gain)
        if gain not in self.points:
            try:
                self.take(gain, self.trials.rough(gain, self.expected(gain)))
            except DelaywellError as error:
                self._failed(gain, error)
        return self.points[gain]

    def _failed(self, gain: float, error: DelaywellError) -> None:
        self.points[gain] = Point(math.inf, failure=error)
        self.trials.say(gain, f"undefined ({error.cause.replace('_', ' ')})")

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
        posed = self.request.at(gain)
        density = full_density(with_cancelling_shift(posed), effort=EFFORT, slack=SLACK)
        risk, error = density.risk, density.risk_error
        if density.error > WORST_ERROR or error > WORST_RISK_ERROR * risk or not self.trusted:
            self.hints[gain] = risk
            rough = replace(density, problem=posed, risk=math.nan, risk_error=math.nan)
            return rough if density.error <= WORST_ERROR else None
        if risk >= 0:
            self.points[gain] = Point(risk, error / (risk or 1))
            self.trials.say(gain, f"{risk:.3g} by the method 'full'")
        elif (self.trials.max_risk or 0) > 10 * NEGLIGIBLE_RISK:
            self.points[gain] = Point(0.0)
            self.trials.say(gain, f"under {NEGLIGIBLE_RISK:g} by the method 'full'")
        else:
            self.hints[gain] = NEGLIGIBLE_RISK
        return replace(density, problem=posed)

    def take(self, gain: float, simulated: Simulated) -> None:
        """Take a simulation's risk, unless `full` has one that agrees with it."""
        point = _simulated_point(simulated)
        if self._has_risk(gain) and _contradict(self.points[gain], point):
            self.trusted = False
            for solved in [other for other in self.points if self._has_risk(other)]:
                self.hints[solved] = self.points.pop(solved).risk
        if not self._has_risk(gain):
            self.points[gain] = point

    def _has_risk(self, gain: float) -> bool:
        return self.density(gain) is not None and gain not in self.hints

    def expected(self, gain: float) -> float:
        """A risk that is good enough to choose a simulation by."""
        if gain in self.points and self.points[gain].risk < math.inf:
            return self.points[gain].risk
        if self.hints.get(gain, 0) > 0:
            return self.hints[gain]
        known = {other: p.risk for other, p in self.points.items() if 0 < p.risk < math.inf}
        nearest = min(known, key=lambda other: abs(other - gain), default=None)
        return (self.trials.max_risk or NEGLIGIBLE_RISK) if nearest is None else known[nearest]

    def regimes(self, gain: float) -> set[str]:
        """What every witness makes of the density's shape."""
        density, simulated = self.density(gain), self.trials.results.get(gain)
        found = {density.regime if density else self.trials.regime(gain)}
        if simulated:
            found.add(simulated.regime)
        if not (density and density.risk >= 0):
            # Only the bulk was seen, and a remote second peak would not show in it.
            found.add(short_delay_regime(self.request, gain))
        return found

    def fault(self, gain: float) -> str | None:
        """What spoils the density. A witness that is undecided is no evidence against it."""
        regimes = self.regimes(gain)
        return next((FAULTS[regime] for regime in FAULTS if regime in regimes), None)

    def clean(self, gain: float) -> bool:
        return self(gain).risk < math.inf and not self.fault(gain)

    def outline(self, gain: float) -> None:
        """Fix the points to be plotted about a proposed gain.

        Those that are found later follow from its simulation, and would change with the seed.
        """
        if not self.plotted:
            gains = self.gains
            self._fill(min(2 * gain or gains.rate, max(gain, 1.2 * gains.calmest), gains.highest))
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
