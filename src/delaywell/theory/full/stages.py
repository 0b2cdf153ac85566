"""Solutions of one problem at ever higher resolution.

Each stage has more polynomials in every direction, more cells, ends further out and a new frame:
agreement in one of these alone proves nothing.
"""

import math
from dataclasses import dataclass

import numpy as np

from delaywell.arrays import Array
from delaywell.theory.full import pilot
from delaywell.theory.full.frame import Frame, LostTrack, Samples, fit_frame
from delaywell.theory.full.hermite import Basis, basis_within, degrees_within
from delaywell.theory.full.moments import solve_moments
from delaywell.theory.full.outline import Outline
from delaywell.theory.full.profile import Profile, extrapolated, plain

AIM = 1e-3  # in L1
RISK_AIMS = {1e-5: 0.025, 1e-3: 0.005}  # relative, under and over these risks
NEGLIGIBLE_RISK = 1e-13  # one under this that cannot be resolved does not withhold the density
ORDERS = (3, 4, 5, 6, 7, 8, 10, 12, 15, 19, 24, 30, 38)  # the stages' degrees in the history
LONG_FILTER = 5  # with so many states, the stages start one degree lower
VELOCITY_DEGREES = 3  # for each of those
PILOT_ROUNDS = 30
PILOT_GROWTH, STAGE_GROWTH = 0.25, 0.12  # of the span, at either end
STAGE_DEPTH = 0.7  # e-folds that each stage adds at either end
MOST_WORK = 1.2e11  # cells × unknowns³, over all stages: a few seconds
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


@dataclass
class Budget:
    work: float
    ran_short: bool = False

    def spend(self, work: float) -> None:
        if work > self.work:
            self.ran_short = True
            raise Exhausted
        self.work -= work


class Stages:
    """They share their latest moments. `deep` ones pursue a rare risk."""

    def __init__(
        self, outline: Outline, states: int, freedom: float, deep: bool, budget: Budget
    ) -> None:
        self.outline, self.equation = outline, outline.equation
        self.deep, self.budget = deep, budget
        self.states = states  # of the history filter
        self.freedom = freedom  # of the frame's widths
        self.fineness = 1.0  # cells, over the least
        self.growth = STAGE_GROWTH
        self.samples = self._settled()

    def _limits(self, states: int, index: int) -> tuple[int, ...]:
        """The filter mixes its states, and a basis that treats them alike is closed under that."""
        order = ORDERS[index] - (self.states >= LONG_FILTER)
        if self.equation.s_cor:
            return (VELOCITY_DEGREES * order, *[order] * states)
        return (order + 1,) * states

    def _depth(self, samples: Samples) -> float:
        return pilot.depth_for(pilot.log_risk(self.outline, samples) if self.deep else 0.0)

    def _frame(self, samples: Samples, growth: float, deeper: float = 0.0) -> Frame:
        span = pilot.next_span(self.outline, samples, self._depth(samples) + deeper, growth)
        cells = pilot.cells_for(self.outline, span, samples)
        return fit_frame(self.equation, samples, span, cells, self.freedom)

    def _settled(self, widening: float = 1.0) -> Samples:
        """Refit the frame to coarse solutions, until the span has stopped moving."""
        frame = pilot.first_frame(self.outline, self.states, widening)
        still = 0
        try:
            for _ in range(PILOT_ROUNDS):
                basis = self._affordable(self.states, 0, frame.cells, 1)
                moments = solve_moments(frame, basis, frame.cells)
                samples = pilot.measured(moments, basis)
                (lower, upper), frame = frame.span, self._frame(samples, PILOT_GROWTH)
                still += max(lower - frame.span[0], frame.span[1] - upper) < 0.05 * (upper - lower)
                if still == 2:
                    break
        except BREAKDOWNS:
            if widening > 3:
                raise
            return self._settled(2 * widening)  # a frame that is too narrow diverges
        return samples

    def _affordable(self, states: int, index: int, cells: int, grids: float) -> Basis:
        if index >= len(ORDERS):
            raise Exhausted
        limits = self._limits(states, index)
        unknowns = len(degrees_within(limits)) * (1 if self.equation.s_cor else 2)
        self.budget.spend(grids * cells * unknowns**3)
        if cells > MOST_CELLS or cells * unknowns**2 > MOST_STORED:
            raise Exhausted
        return basis_within(limits)

    def _longer(self, frame: Frame) -> Samples:
        """The moments with one more state of the filter, over this frame's span."""
        states = self.states + 1
        guess = pilot.with_another_state(self.outline, self.samples, states)
        basis = self._affordable(states, 0, frame.cells, 1)
        moments = solve_moments(
            fit_frame(self.equation, guess, frame.span, frame.cells, self.freedom),
            basis,
            frame.cells,
        )
        return pilot.remeasured(guess, pilot.measured(moments, basis))

    def lengthen(self) -> None:
        self.samples = self._longer(self._frame(self.samples, self.growth))
        self.states += 1

    def filter_trial(self, index: int) -> tuple[Profile, Profile]:
        """On one grid, the profiles with this filter and with one more state."""
        frame = self._frame(self.samples, self.growth / 2, STAGE_DEPTH * index)
        longer = fit_frame(
            self.equation, self._longer(frame), frame.span, frame.cells, self.freedom
        )
        # Under white noise each state of the filter needs smaller cells, and they are cheap.
        cells = round((1.2 if self.equation.s_cor else 2) * self.fineness * frame.cells)
        bases = [self._affordable(self.states + more, index, cells, 1) for more in (0, 1)]
        return (
            plain(self.outline, solve_moments(frame, bases[0], cells)),
            plain(self.outline, solve_moments(longer, bases[1], cells)),
        )

    def solve(self, index: int) -> Stage | None:
        """None if the expansion broke down. More polynomials may yet succeed."""
        try:
            return self._solve(index)
        except BREAKDOWNS:
            self.growth /= 3
            return None

    def _solve(self, index: int) -> Stage:
        depth = self._depth(self.samples)
        frame = self._frame(self.samples, self.growth, STAGE_DEPTH * index)
        cells = 2 * (round(self.fineness * frame.cells / 2) + index)
        basis = self._affordable(self.states, index, cells, 2.5)
        coarse, fine = (solve_moments(frame, basis, number) for number in (cells, 3 * cells // 2))
        profile, unextrapolated = extrapolated(self.outline, coarse, fine)
        samples = pilot.measured(fine, basis)
        if np.ptp(samples.q[samples.trusted]) > 0.7 * np.ptp(frame.span):
            self.samples = samples

        given_up = pilot.log_risk(self.outline, samples) < min(-depth, math.log(NEGLIGIBLE_RISK))
        # Extrapolation removes nearly all of the grid's error, but only if that is small.
        grid = profile.distances(unextrapolated) / 5
        if profile.tails.sum() < AIM:  # or else it is polynomials that are lacking
            wanted = math.sqrt(2 * excess(grid, aims(profile.risk), given_up))
            self.fineness *= min(max(wanted, 1), 1.5)
        tails = [2 * profile.tails.sum(), profile.tails[list(self.equation.unsafe)].sum()]
        return Stage(profile, grid + tails, given_up)
