"""Solutions of one problem at ever higher resolution.

Each stage has more polynomials in every direction, more cells, ends further out and a new frame:
agreement in one of these alone proves nothing.
"""

import math
from dataclasses import dataclass

import numpy as np

from delaywell.model.formulas import Array
from delaywell.theory.full import pilot
from delaywell.theory.full.frame import Frame, LostTrack, Samples, fit_frame
from delaywell.theory.full.hermite import basis_within, degrees_within
from delaywell.theory.full.moments import solve_moments
from delaywell.theory.full.outline import Outline
from delaywell.theory.full.profile import Profile, extrapolated

AIM = 1e-3  # in L1
RISK_AIMS = {1e-5: 0.025, 1e-3: 0.005}  # relative, under and over these risks
NEGLIGIBLE_RISK = 1e-13  # one under this that cannot be resolved does not withhold the density
ORDERS = (3, 4, 5, 6, 7, 8, 10, 12, 15, 19, 24, 30, 38)  # the stages' degrees in the history
VELOCITY_DEGREES = 3  # for each of those
PILOT_ROUNDS = 30
PILOT_GROWTH, STAGE_GROWTH = 0.25, 0.12  # of the span, at either end
STAGE_DEPTH = 0.7  # e-folds that each stage adds at either end
MOST_WORK = 1e11  # cells × unknowns³, over all stages: a few seconds
MOST_STORED = 7e7  # cells × unknowns², in one stage: about 400 MB
MOST_CELLS = 400
BREAKDOWNS = LostTrack, np.linalg.LinAlgError


@dataclass(frozen=True)
class Stage:
    profile: Profile
    unseen: Array  # errors that comparing stages may not reveal: in L1, and of the risk
    risk_given_up: bool  # it is negligible, and the span does not reach it


class Exhausted(Exception):
    """The next stage would cost too much."""


def aims(risk: float) -> Array:
    """The errors to refine down to: in L1, and of the risk."""
    risks, shares = np.log([*RISK_AIMS.items()]).T
    return np.array([AIM, risk * np.exp(np.interp(math.log(risk or 1e-300), risks, shares))])


def excess(errors: Array, allowed: Array, risk_given_up: bool) -> float:
    """The greater of the two errors, each over what is allowed."""
    ratios = np.where(errors == 0, 0, errors / allowed)
    return float(np.nan_to_num(ratios[: 1 if risk_given_up else 2].max(), nan=np.inf))


class Stages:
    """They share their latest moments, and a budget of work. `deep` ones pursue a rare risk."""

    def __init__(self, outline: Outline, deep: bool) -> None:
        self.outline, self.equation, self.deep = outline, outline.equation, deep
        self.solved: dict[tuple[int, int], Stage | None] = {}
        self.samples: dict[int, Samples] = {}  # by the number of the filter's states
        self.fineness = 1.0  # cells, over the least
        self.growth = STAGE_GROWTH
        self.work = 0.0

    def get(self, states: int, index: int) -> Stage | None:
        """None if the expansion broke down. More polynomials may yet succeed."""
        if (states, index) not in self.solved:
            if index >= len(ORDERS):
                raise Exhausted
            try:
                self.solved[states, index] = self._solve(states, index)
            except BREAKDOWNS:
                if states not in self.samples:
                    raise Exhausted from None
                self.solved[states, index] = None
                self.growth /= 3
        return self.solved[states, index]

    def _limits(self, states: int, index: int) -> tuple[int, ...]:
        """The filter mixes its states, and a basis that treats them alike is closed under that."""
        order = ORDERS[index]
        if self.equation.s_cor:
            return (VELOCITY_DEGREES * order, *[order] * states)
        return (order + 1,) * states

    def _depth(self, samples: Samples) -> float:
        return pilot.depth_for(pilot.log_risk(self.outline, samples) if self.deep else 0.0)

    def _frame(self, samples: Samples, growth: float, deeper: float = 0.0) -> Frame:
        span = pilot.next_span(self.outline, samples, self._depth(samples) + deeper, growth)
        return fit_frame(self.equation, samples, span, pilot.cells_for(self.outline, span))

    def _settled(self, states: int, widening: float = 1.0) -> Samples:
        """Refit the frame to coarse solutions, until the span has stopped moving."""
        frame = pilot.first_frame(self.outline, states, widening)
        basis, still = basis_within(self._limits(states, 0)), 0
        try:
            for _ in range(PILOT_ROUNDS):
                moments = solve_moments(frame, basis, pilot.cells_for(self.outline, frame.span))
                samples = pilot.measured(moments, basis)
                (lower, upper), frame = frame.span, self._frame(samples, PILOT_GROWTH)
                still += max(lower - frame.span[0], frame.span[1] - upper) < 0.05 * (upper - lower)
                if still == 2:
                    break
        except BREAKDOWNS:
            if widening > 1:
                raise
            return self._settled(states, 1.5)  # a frame that is too narrow diverges
        return samples

    def _spend(self, cells: int, limits: tuple[int, ...]) -> None:
        unknowns = len(degrees_within(limits)) * (1 if self.equation.s_cor else 2)
        work = 2.5 * cells * unknowns**3
        if self.work + work > MOST_WORK or cells > MOST_CELLS or cells * unknowns**2 > MOST_STORED:
            raise Exhausted
        self.work += work

    def _solve(self, states: int, index: int) -> Stage:
        if states not in self.samples:
            self.samples[states] = self._settled(states)
        depth, limits = self._depth(self.samples[states]), self._limits(states, index)
        frame = self._frame(self.samples[states], self.growth, STAGE_DEPTH * index)
        cells = 2 * (round(self.fineness * pilot.cells_for(self.outline, frame.span) / 2) + index)
        self._spend(cells, limits)
        basis = basis_within(limits)
        coarse, fine = (solve_moments(frame, basis, number) for number in (cells, 3 * cells // 2))
        profile, plain = extrapolated(self.outline, coarse, fine)
        samples = pilot.measured(fine, basis)
        if np.ptp(samples.q[samples.trusted]) > 0.7 * np.ptp(frame.span):
            self.samples[states] = samples

        given_up = pilot.log_risk(self.outline, samples) < min(-depth, math.log(NEGLIGIBLE_RISK))
        # Extrapolation removes nearly all of the grid's error, but only if that is small.
        grid = profile.distances(plain) / 5
        if profile.tails.sum() < AIM:  # or else it is polynomials that are lacking
            wanted = math.sqrt(2 * excess(grid, aims(profile.risk), given_up))
            self.fineness *= min(max(wanted, 1), 1.5)
        tails = [2 * profile.tails.sum(), profile.tails[list(self.equation.unsafe)].sum()]
        return Stage(profile, grid + tails, given_up)
