"""Refine until successive solutions agree.

Each stage has more polynomials in every direction, more cells, ends further out and a new frame:
agreement in one of these alone proves nothing. A solution that passes is checked against a longer
history filter.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from delaywell.model.formulas import Array
from delaywell.model.linear import linear_variance
from delaywell.theory.full import pilot
from delaywell.theory.full.frame import Frame, Samples, fit_frame
from delaywell.theory.full.hermite import basis_within, degrees_within
from delaywell.theory.full.history import linear_response
from delaywell.theory.full.moments import solve_moments
from delaywell.theory.full.outline import Outline
from delaywell.theory.full.pilot import LostTrack
from delaywell.theory.full.profile import Profile, extrapolated
from delaywell.theory.full.scaled import Equation

TOLERANCE = 1e-3  # in L1
RISK_TOLERANCES = {1e-5: 0.025, 1e-3: 0.005}  # relative, under and over these risks
NEGLIGIBLE_RISK = 1e-13  # one under this that cannot be resolved does not withhold the density
NEGLIGIBLE_DELAY = 2e-5  # of aτ
ORDERS = (3, 4, 5, 6, 7, 8, 10, 12, 15, 19, 24, 30, 38)  # the stages' degrees in the history
VELOCITY_DEGREES = 3  # for each of those
PILOT_ROUNDS = 30
MOST_WORK = 6e10  # cells × unknowns³, over all stages: a few seconds
MOST_CELLS, MOST_STATES = 400, 9
STAGE_DEPTH = 0.7  # e-folds that each stage adds at either end


@dataclass(frozen=True)
class Solution:
    profile: Profile
    before: Profile  # the previous stage's, which shows which features are real
    risk: float
    errors: Array  # in L1, and of the risk
    risk_given_up: bool  # it is negligible, and the span does not reach it

    @property
    def resolved(self) -> bool:
        return bool(self.errors[0] <= TOLERANCE)

    @property
    def risk_resolved(self) -> bool:
        return bool(self.errors[1] <= tolerances(self.risk)[1])

    @property
    def accepted(self) -> bool:
        return self.resolved and (self.risk_resolved or self.risk_given_up)


@dataclass(frozen=True)
class Stage:
    profile: Profile
    risk: float
    unseen: Array  # the errors that a comparison of stages may not reveal
    risk_given_up: bool


class Exhausted(Exception):
    """The next stage would cost too much."""


def tolerances(risk: float) -> Array:
    risks, shares = np.log([*RISK_TOLERANCES.items()]).T
    return np.array([TOLERANCE, risk * np.exp(np.interp(math.log(risk or 1e-300), risks, shares))])


def _distances(equation: Equation, first: Profile, second: Profile) -> Array:
    unsafe = sum(first.distance(second, *part) for part in equation.unsafe.values())
    return np.array([first.distance(second), unsafe])


def _filter_error(equation: Equation, states: int) -> float:
    """The relative error that the history filter leaves in the variance of a linear well."""
    if not states:
        return 2 * equation.gain * equation.delay
    settings = equation.gain, equation.delay, equation.s_cor
    exact = float(linear_variance(1 - equation.gain, *settings))
    return abs(linear_response(1.0, *settings, states).variance / exact - 1)


def _first_states(outline: Outline) -> int:
    """Enough for a linear well. A rare risk magnifies the error by its number of e-folds."""
    equation = outline.equation
    if equation.gain * equation.delay < NEGLIGIBLE_DELAY:
        return 0
    edges = [q for part in equation.unsafe.values() for q in part if math.isfinite(q)]
    depth = -np.interp(edges, outline.q, outline.level).max() if edges else 0
    allowed = TOLERANCE / np.clip(depth / 5, 1, 8)
    return next((n for n in range(1, MOST_STATES) if _filter_error(equation, n) < allowed), MOST_STATES)


class Refinement:
    """Stages of one problem, which share their latest moments and a budget of work."""

    def __init__(self, outline: Outline, deep: bool) -> None:
        self.outline, self.equation, self.deep = outline, outline.equation, deep
        self.samples: dict[int, Samples] = {}  # by the number of the filter's states
        self.fineness = 1.0  # cells, over the least
        self.work = 0.0

    def _limits(self, index: int, states: int) -> tuple[float, ...]:
        """The filter mixes its states, and a basis that treats them alike is closed under that."""
        order = ORDERS[index]
        if self.equation.s_cor:
            return (VELOCITY_DEGREES * order, *[order] * states)
        return (order + 1,) * states

    def _depth(self, samples: Samples) -> float:
        return pilot.depth_for(pilot.log_risk(self.outline, samples) if self.deep else 0.0)

    def _frame(self, samples: Samples, deeper: float = 0.0) -> Frame:
        span = pilot.next_span(self.outline, samples, self._depth(samples) + deeper)
        return fit_frame(self.equation, samples, span, pilot.cells_for(self.outline, span))

    def _settled(self, states: int, widening: float = 1.0) -> Samples:
        """Refit the frame to coarse solutions, until the span has stopped growing."""
        frame = pilot.first_frame(self.outline, states, widening)
        basis, still = basis_within(self._limits(0, states)), 0
        try:
            for _ in range(PILOT_ROUNDS):
                moments = solve_moments(frame, basis, pilot.cells_for(self.outline, frame.span))
                samples = pilot.measured(moments, basis)
                (lower, upper), frame = frame.span, self._frame(samples)
                still += max(lower - frame.span[0], frame.span[1] - upper) < 0.05 * (upper - lower)
                if still == 2:
                    break
        except LostTrack:
            if widening > 1:
                raise
            return self._settled(states, 1.5)  # a frame that is too narrow diverges
        return samples

    def stage(self, index: int, states: int) -> Stage:
        equation, limits = self.equation, self._limits(index, states)
        if states not in self.samples:
            self.samples[states] = self._settled(states)
        depth = self._depth(self.samples[states])
        frame = self._frame(self.samples[states], STAGE_DEPTH * index)
        cells = 2 * (round(self.fineness * pilot.cells_for(self.outline, frame.span) / 2) + index)
        self.work += 2.5 * cells * (len(degrees_within(limits)) * (1 if equation.s_cor else 2)) ** 3
        if self.work > MOST_WORK or cells > MOST_CELLS:
            raise Exhausted
        basis = basis_within(limits)
        coarse, fine = (solve_moments(frame, basis, number) for number in (cells, 3 * cells // 2))
        profile, plain = extrapolated(self.outline, coarse, fine)
        samples = pilot.measured(fine, basis)
        if np.ptp(samples.q[samples.trusted]) > 0.7 * np.ptp(frame.span):
            self.samples[states] = samples

        risk = min(1.0, sum(profile.mass(*part) for part in equation.unsafe.values()))
        log_risk = pilot.log_risk(self.outline, samples)
        given_up = log_risk < min(-depth, math.log(NEGLIGIBLE_RISK))
        # Extrapolation removes nearly all of the grid's error, but only if that is small.
        grid = _distances(equation, profile, plain) / 5
        excess = np.nanmax((grid / tolerances(risk))[: 1 if given_up else 2])
        self.fineness *= np.clip(math.sqrt(3 * excess), 1, 1.6)
        tails = [2 * profile.tails.sum(), profile.tails[list(equation.unsafe)].sum()]
        return Stage(profile, risk, grid + tails, given_up)

    def solutions(self) -> Iterator[Solution]:
        """Ever better solutions, until the work allowed is spent. Only checked ones are accepted."""
        states, index = _first_states(self.outline), 0
        stages: list[Stage] = []
        while index < len(ORDERS) and states <= MOST_STATES:
            try:
                stages.append(self.stage(index, states))
                if len(stages) >= 3:
                    solution = self._compared(stages, states)
                    if solution.accepted and states:
                        solution = self._compared(stages, states, self.stage(index - 1, states + 1))
                    yield solution
            except (LostTrack, np.linalg.LinAlgError):
                if states not in self.samples:
                    return
            except Exhausted:
                return
            index += 1

    def _compared(self, stages: list[Stage], states: int, longer: Stage | None = None) -> Solution:
        *_, first, second, last = stages
        equation, risk = self.equation, last.risk
        changes = [
            _distances(equation, last.profile, second.profile),
            _distances(equation, second.profile, first.profile) / 4,  # two can agree by chance
            _filter_error(equation, states) * np.array([0.5, risk * (1 - math.log(risk or 1))]),
        ]
        if longer is not None:
            changes.append(_distances(equation, last.profile, longer.profile))
        errors = np.max(changes, axis=0) + last.unseen
        return Solution(last.profile, second.profile, risk, errors, last.risk_given_up)
