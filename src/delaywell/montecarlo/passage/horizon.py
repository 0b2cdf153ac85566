"""What one run estimates: the probability by times within it, or by times far beyond it.

A run tallies exits by interval. A *question* chooses the intervals, says which sums over them must
be accurate, and turns the tallies into probabilities.

If the equation does not hold the time, the paths that are still safe settle into a quasi-stationary
law, and from then on leave with a constant hazard (Collet, Martínez and San Martín, 2013). If S is
the probability of being safe still, a run to the time H then gives any later time T:

    log S(T) = log S(H) + (T - H) / (H/2) × log(S(H) / S(H/2)).

That is used only if two checks pass. Plain survivors must have the same law at H/2 as at H, which
shows that they have forgotten their start. And the hazard between H/4 and H/2 must give the same
answer, which shows that the rare paths have too.
"""

import math
from dataclasses import dataclass

import numpy as np

from delaywell.arrays import Array
from delaywell.montecarlo.passage.ensemble import Course, Indices, Walk
from delaywell.montecarlo.passage.sampling import Exits
from delaywell.montecarlo.sdde import SDDE, in_steps
from delaywell.montecarlo.timestep.choice import relaxation_time

# The first H to try. By H/2 a linear mode has decayed to e⁻¹², and by H/4 to e⁻⁶.
RELAXATION_TIMES = 24
SURVIVOR_PATHS = 4096
# In standard errors. A normal deviate passes these with the probabilities 6e-5 and 3e-3. The first
# is for many moments at once. A false alarm costs only a run of twice the length.
MOMENT_ERRORS, HAZARD_ERRORS = 4.0, 3.0
EXHAUSTED = 1e-3  # with fewer survivors than this share, their hazard hardly changes the answer
VISITED = 0.01  # the share of the survivors that shows that they reach a well


@dataclass(frozen=True, eq=False)
class Within:
    """Times up to the last of a run, in rising order. One between two steps is interpolated."""

    times: Array

    @property
    def end(self) -> float:
        return float(self.times[-1])

    def _places(self, steps: int) -> Array:
        return np.array([in_steps(time, self.end / steps) for time in self.times])

    def marks(self, steps: int) -> Indices:
        places = self._places(steps)
        return np.union1d(np.floor(places), np.ceil(places)).astype(np.int64)

    def rows(self, marks: Indices) -> Array:
        """The coefficients of each sum that must be accurate. The last matters most."""
        return np.asarray((self._places(marks[-1])[:, None] - marks + 1).clip(0, 1))

    def answers(self, marks: Indices, exits: Exits) -> tuple[Array, Array]:
        """The probability by each time, and its error. A rare one grows by a factor in a step."""
        places, so_far = self._places(marks[-1]), np.cumsum(exits.mean)
        before, after = (so_far[np.searchsorted(marks, it(places))] for it in (np.floor, np.ceil))
        linear, errors = exits.estimate(self.rows(marks))
        share = places % 1
        return np.where(before > 0, before ** (1 - share) * after**share, linear), errors

    def holds(self, exits: Exits) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class Beyond:
    """Times after the `end` of a run, in rising order."""

    times: Array
    end: float

    def marks(self, steps: int) -> Indices:
        return np.array([steps // 4, steps // 2, steps])

    def rows(self, marks: Indices) -> Array:
        """-log S at the last time while exits are rare, by the earlier hazard and by the later."""
        quarters = 4 * (self.times[-1] / self.end - 1)
        return np.array([[1, 1 + quarters, 1], [1, 1, 1 + quarters / 2]])

    def _cumulative_hazard(self, exits: Exits, interval: int, times: Array) -> tuple[Array, Array]:
        """-log S by the hazard in this interval, and its slopes by the exits in each."""
        gone = np.minimum(np.cumsum(exits.mean), 1 - 0.5 / exits.roots)
        weights = np.zeros((len(times), 3))
        weights[:, interval] = (times / self.end - 1) * 4 / interval
        weights[:, interval - 1] = -weights[:, interval]
        weights[:, 2] += 1
        slopes = np.cumsum((weights / (1 - gone))[:, ::-1], axis=1)[:, ::-1]
        return (weights * -np.log1p(-gone)).sum(axis=1), slopes

    def answers(self, marks: Indices, exits: Exits) -> tuple[Array, Array]:
        hazard, slopes = self._cumulative_hazard(exits, 2, self.times)
        errors, safe = exits.estimate(slopes)[1] * np.exp(-hazard), 1 - exits.mean.sum()
        return -np.expm1(-hazard), np.maximum(errors, safe * (safe < EXHAUSTED))

    def holds(self, exits: Exits) -> bool:
        """Whether the hazard was constant, as far as it matters to the last time."""
        early, late = (self._cumulative_hazard(exits, it, self.times[-1:]) for it in (1, 2))
        error = exits.estimate(early[1] - late[1])[1]
        agree = abs(early[0] - late[0]) <= HAZARD_ERRORS * error + 0.01 * late[0]
        return bool(agree[0] or 1 - exits.mean.sum() < EXHAUSTED)


Question = Within | Beyond


def first_horizon(equation: SDDE) -> float:
    """The shortest run from which to go beyond. It is infinite if the equation holds the time."""
    if equation.timed:
        return math.inf
    memory = 0.0
    if (noise := equation.filter) is not None:
        slowest = noise.rates(np.zeros((len(noise.drift), 1)))[0]
        memory = float(f"{1 / slowest:.3g}") if slowest > 0 else 0.0
    # An oscillation's energy relaxes twice as fast as its amplitude.
    roots = np.linalg.eigvals(
        np.nan_to_num(equation.dynamics.linearise(equation.wells[:1].T)[1][..., 0])
    )
    slowest_root = roots[roots.real.argmax()]
    swings = abs(slowest_root.imag) > 1.001 * abs(slowest_root.real)
    return RELAXATION_TIMES * max(relaxation_time(equation) / (1 + swings), memory, equation.delay)


def survivors_forget(course: Course) -> tuple[bool, int]:
    """Whether plain survivors have the same law half way as at the end; and the steps taken."""
    walk, size = Walk(course, SURVIVOR_PATHS, "survivors"), course.transient.equation.size
    early = late = walk.start.paths[:, :size]
    for move in walk.moves():
        late = move.after.paths[move.going, :size]
        early = late if course.stages[move.number + 1] <= course.steps // 2 else early
    if len(late) < EXHAUSTED * SURVIVOR_PATHS:
        return True, walk.path_steps
    return _same_law(early, late, course) and _reach_every_well(late, course), walk.path_steps


def _same_law(early: Array, late: Array, course: Course) -> bool:
    """By the means and the mean squares of the principal components, which show a slow mode."""
    centre, spread = late.mean(axis=0), late.std(axis=0)
    noisy = spread > 1e-9 * np.abs(centre)
    # A variable without noise must have all but ended its way from the start.
    way = np.abs(centre - course.transient.start.starts[0])
    if (np.abs(early.mean(axis=0) - centre) > 1e-3 * way + 1e-9 * np.abs(centre))[~noisy].any():
        return False
    early, late = ((it - centre)[:, noisy] / spread[noisy] for it in (early, late))
    variances, axes = np.linalg.eigh(late.T @ late / len(late))
    axes = axes[:, variances > 1e-10]
    moments = [np.hstack([it @ axes, (it @ axes) ** 2]) for it in (early, late)]
    error = np.sqrt(sum(it.var(axis=0) / len(it) for it in moments))
    change = moments[0].mean(axis=0) - moments[1].mean(axis=0)
    return bool((np.abs(change) <= MOMENT_ERRORS * error).all())


def _reach_every_well(late: Array, course: Course) -> bool:
    """A safe well that is seldom reached fills slowly, and may have a hazard of its own."""
    equation = course.transient.equation
    wells, dynamics = equation.starts, equation.dynamics
    lower, upper = equation.safe
    coordinate = wells[:, 0] if course.integrator.spec.watches_x else dynamics.margin(wells.T)
    if len(wells := wells[(lower < coordinate) & (coordinate < upper)]) < 2:
        return True
    gaps = (late[:, None] - wells) / np.maximum(late.std(axis=0), 1e-100)
    counts = np.bincount((gaps**2).sum(axis=2).argmin(axis=1), minlength=len(wells))
    return bool(counts.min() >= VISITED * len(late))
