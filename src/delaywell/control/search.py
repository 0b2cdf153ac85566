"""Minimise a cost under a constraint that is noisy and costly, in a box of side 1.

The constraint is the *excess*, log(estimate / limit), which must be negative in each of some cases.
It is smooth even where the risk spans many decades. The search has three stages:

1. `explore` tries points that are spread over the box, and starts from the best.
2. `refine` fits a `Surrogate` to each case's excess and cost, about a centre. Within a trust region
   it solves the surrogates' problem twice, with each shifted by its standard deviation. The
   pessimistic solution is the next centre, and the optimistic one is the next point to try, as in
   the method of confidence bounds (Srinivas et al., 2010). It ends when their costs agree.
3. `confirm` takes the cheapest point that leaves room for sampling error, and runs it afresh.

A point with no answer, such as an unstable one, is cut off by the plane half way to it. Nothing
here knows what is simulated, so benchmarks/tune.py can try it on exact risks with added noise.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import minimize

from delaywell.arrays import Array
from delaywell.control.evaluation import MARGIN, ROUGH, TIGHTEST, affordable_error
from delaywell.control.surrogate import Surrogate
from delaywell.results.design import CONFIDENCE

# The share of the cost that may be given up, once to the search's doubt and once to the margin
# under the limit. Together they leave a third of the 3% that is promised.
TOLERANCE = 0.01
# The rest decide how many runs are made, and none what is confirmed. They are conventions, checked
# on the stand-ins of benchmarks/tune.py.
SCREENED = 32  # points for each dimension, among which `explore` looks for ones with an answer
ROUNDS = 15  # for each dimension, and once more: the most points that `refine` tries
ATTEMPTS = 5  # to confirm. Each passes a point that is just over the limit 2.3% of the time
MODEL_ERROR = 0.15  # in the excess, at the edge of the trust region. It grows far from the limit
SAFEST_WITHIN = 0.15  # in the excess: how nearly the safest point is found, if none is feasible
BOUND_ERROR = 0.25  # a bound stands in for its value, with this share of its excess as the error
STARTS = 128  # points of the trust region, from the best of which SLSQP starts


def spread_points(dimension: int, count: int, first: Array | None = None) -> Array:
    """Rows that fill the unit box evenly from its middle on, however many are taken.

    Each coordinate advances by an irrational step, as in a Kronecker sequence.
    """
    root = 2.0
    for _ in range(40):  # the positive root of x^(d+1) = x + 1: in one dimension, the golden ratio
        root = (1 + root) ** (1 / (dimension + 1))
    steps = root ** -np.arange(1.0, dimension + 1)
    points: Array = np.mod(0.5 + np.outer(np.arange(count), steps), 1, dtype=float)
    return points if first is None or (first == 0.5).all() else np.vstack([first, points])


class Observation(NamedTuple):
    """One run. The excess is infinite if it has no answer."""

    point: Array
    case: int
    excess: float
    error: float = math.nan  # NaN if the excess is only an upper bound
    cost: float = math.nan
    cost_error: float = math.nan
    confirms: bool = False  # whether it shows that the limit is met
    steps: float = 0.0
    number: int = 0  # by which the experiment knows it


class Experiment(Protocol):
    """What is searched. Points lie in the unit box."""

    dimension: int
    cases: int
    # The worst case's cost at each row of points, if it needs no simulation.
    exact_cost: Callable[[Array], Array] | None

    def admits(self, point: Array) -> bool:
        """A cheap test. If it fails, the point is infeasible."""

    def run(self, point: Array, case: int, rtol: float, fresh: bool) -> Observation:
        """With a seed of its own. A `fresh` run is one that may be reported."""


class LocalOptimum(NamedTuple):
    point: Array
    cost: float
    excess: float
    feasible: bool


@dataclass(frozen=True, eq=False)
class LocalProblem:
    """The surrogates about one centre, and the region in which they are trusted."""

    centre: Array
    excesses: Sequence[Surrogate]
    cost: Callable[[Array, float], Array]  # of points, shifted by so many standard deviations
    radius: float
    planes: tuple[Array, Array]  # A and b, where A x ≤ b keeps away from points with no answer

    def excess(self, points: Array, shift: float) -> Array:
        """By case, and then by point."""
        return np.array([mean + shift * sd for mean, sd in (it(points) for it in self.excesses)])

    def solve(self, shift: float, margin: float = 0.0) -> LocalOptimum:
        """The cheapest point with an excess under -`margin`, or else the safest."""
        low, high = ((self.centre + it * self.radius).clip(0, 1) for it in (-1, 1))
        spread = spread_points(len(low), STARTS)
        points = np.vstack([self.centre, low + (high - low) * spread])
        outside = (points @ self.planes[0].T - self.planes[1]).max(axis=1, initial=0)
        points = points[outside <= outside.min()]

        def worst(x: Array) -> Array:
            return np.asarray(self.excess(x, shift).max(axis=0))

        def room(x: Array) -> Array:
            return -margin - self.excess(x, shift)

        if not (feasible := worst(points) <= -margin).any():
            points = self._least(worst, points, low, high)[None]
            feasible = worst(points) <= -margin
        best = points[0]
        if feasible.any():
            best = self._least(lambda x: self.cost(x, shift), points[feasible], low, high, room)
        return LocalOptimum(
            best, float(self.cost(best, shift)), float(worst(best)), bool(feasible.any())
        )

    def _least(
        self,
        objective: Callable[[Array], Array],
        starts: Array,
        low: Array,
        high: Array,
        room: Callable[[Array], Array] | None = None,
    ) -> Array:
        """By SLSQP, in units of the region. If that fails, the best of `starts` stands."""
        values, width = objective(starts), high - low
        start, least = starts[values.argmin()], values.min()
        if not math.isfinite(least):
            return np.asarray(start)
        unit = np.ptp(values[np.isfinite(values)]) or abs(least) or 1.0

        def slack(u: Array) -> Array:
            x = low + width * u
            sides = (self.planes[1] - self.planes[0] @ x) / self.radius
            return np.concatenate([[1.0], sides, room(x) if room else []])

        with np.errstate(all="ignore"):
            found = minimize(
                lambda u: (objective(low + width * u) - least) / unit,
                (start - low) / width,
                method="SLSQP",
                bounds=[(0, 1)] * len(low),
                constraints={"type": "ineq", "fun": slack},
                options={"maxiter": 30, "ftol": 1e-5},
            )
        u = found.x.clip(0, 1)
        better = objective(low + width * u) <= least and slack(u).min() > -1e-3
        return np.asarray(low + width * u if better else start)

    def price(self) -> float:
        """What it costs to lower the excess by one: the constraint's Lagrange multiplier."""
        loose, tight = self.solve(0, -ROUGH), self.solve(0, ROUGH)
        rise = tight.cost - loose.cost
        return max(rise / (2 * ROUGH), 0.0) if loose.feasible and math.isfinite(rise) else 0.0


class SearchOutcome(NamedTuple):
    runs: Sequence[Observation]  # fresh ones at the chosen point, if any point had an answer
    converged: bool


@dataclass
class Search:
    """`rtol` is the largest relative error that a confirming run may have."""

    experiment: Experiment
    rtol: float
    seen: list[Observation] = field(default_factory=list)
    answered: list[Array] = field(default_factory=list)
    failed: list[Array] = field(default_factory=list)

    def _try(self, point: Array, errors: dict[int, float], fresh: bool) -> list[Observation]:
        """Run these cases to these relative errors. It is empty if any has no answer."""
        runs: list[Observation] = []
        if self.experiment.admits(point):
            for case, rtol in errors.items():
                runs.append(self.experiment.run(point, case, rtol, fresh))
                if math.isinf(runs[-1].excess):
                    break
            else:
                self.seen += runs
                self.answered.append(runs[0].point)
                return runs
        self.failed.append(point)
        return []

    def explore(self, guess: Array | None) -> Array | None:
        """The cheapest feasible point among a few, or else the safest, if any has an answer."""
        experiment, size = self.experiment, self.experiment.dimension
        ranked: list[tuple[float, float, int]] = []
        for point in spread_points(size, SCREENED * size, guess):
            if runs := self._try(point, dict.fromkeys(range(experiment.cases), ROUGH), False):
                exact = experiment.exact_cost
                cost = float(exact(point)) if exact else max(it.cost for it in runs)
                excess = max(0.0, *(it.excess for it in runs))
                ranked.append((excess, cost, len(ranked)))
            # Without a feasible point, a few more may save a long way down from a plateau.
            if len(ranked) >= (2 * size + 2) * (1 if ranked and not min(ranked)[0] else 1.5):
                break
        return self.answered[min(ranked)[2]] if ranked else None

    def _fit(self, centre: Array, case: int, read: Callable[..., tuple[float, float]]) -> Surrogate:
        runs = [it for it in self.seen if it.case == case]
        values, errors = np.array([read(it) for it in runs]).T
        return Surrogate.fit(centre, np.array([it.point for it in runs]), values, errors)

    def _cost_about(self, centre: Array) -> tuple[Callable[[Array, float], Array], float]:
        """The worst case's cost, and how far from the centre it is trusted."""
        if exact := self.experiment.exact_cost:
            return lambda points, _: exact(points), math.inf
        # An effort varies by factors, and has a pole where stability ends.
        positive = all(it.cost > 0 for it in self.seen)

        def read(it: Observation) -> tuple[float, float]:
            if positive:
                return math.log(it.cost), it.cost_error / it.cost
            return it.cost, it.cost_error

        fits = [self._fit(centre, case, read) for case in range(self.experiment.cases)]

        def cost(points: Array, shift: float) -> Array:
            worst = np.max([mean + shift * sd for mean, sd in (it(points) for it in fits)], axis=0)
            return np.asarray(np.exp(np.minimum(worst, 700)) if positive else worst)

        dearest = max(fits, key=lambda it: float(it(centre)[0]))
        scale = 1.0 if positive else max(abs(dearest.level), dearest.size / 10)
        return cost, dearest.reach(2 * TOLERANCE * scale)

    def about(self, centre: Array) -> LocalProblem:
        def read(it: Observation) -> tuple[float, float]:
            return it.excess, it.error if it.error >= 0 else BOUND_ERROR * abs(it.excess)

        fits = [self._fit(centre, case, read) for case in range(self.experiment.cases)]
        cost, cost_reach = self._cost_about(centre)
        levels = [float(it(centre)[0]) for it in fits]
        # A case that is far from deciding anything may be known roughly.
        reaches = (
            it.reach(MODEL_ERROR * (1 + max(abs(max(levels)), -level)))
            for it, level in zip(fits, levels, strict=True)
        )
        radius = min(*reaches, cost_reach if max(levels) < 1 else 1.0, 0.5)
        anchor = min(self.answered, key=lambda it: float(np.linalg.norm(it - centre)))
        normals = np.reshape(self.failed, (-1, len(centre))) - anchor
        lengths = np.linalg.norm(normals, axis=1)
        normals = normals / np.maximum(lengths, 1e-12)[:, None]
        return LocalProblem(centre, fits, cost, radius, (normals, normals @ anchor + lengths / 2))

    def _nearest(self, point: Array) -> list[Observation]:
        """For each case, the run that lies nearest to this point."""
        ranked = sorted(self.seen, key=lambda it: -float(np.linalg.norm(it.point - point)))
        return list({it.case: it for it in ranked}.values())

    def _precision(self, point: Array, cost: float, price: float) -> float:
        """The relative error for which the margin under the limit costs only the tolerance."""
        wanted = TOLERANCE * abs(cost) / (MARGIN * price) if price else math.inf
        return self._afforded(point, wanted)

    def _afforded(self, point: Array, wanted: float) -> float:
        run = max(self._nearest(point), key=lambda it: it.excess)
        affordable = affordable_error(run.error, run.steps) if run.error > 0 else 0.0
        return round(min(max(wanted, TIGHTEST, affordable), self.rtol), 4) or self.rtol

    def _deciding(self, local: LocalProblem, point: Array) -> list[int]:
        """The cases that may be the riskiest here, or the dearest."""
        high, low = local.excess(point, 3.0), local.excess(point, -3.0)
        cases = set(np.flatnonzero(high + MODEL_ERROR >= low.max()).tolist())
        if not self.experiment.exact_cost:
            cases.add(max(self._nearest(point), key=lambda it: it.cost).case)
        return sorted(cases)

    def refine(self, centre: Array) -> tuple[Array, bool]:
        """The last centre, and whether the search converged there."""
        agreed = 0
        for _ in range(ROUNDS * (len(centre) + 1)):
            local = self.about(centre)
            sure, hoped, rtol = local.solve(1.0), local.solve(-1.0), ROUGH
            if sure.feasible:
                price = local.price()
                precision = self._precision(centre, sure.cost, price)
                noise = np.nan_to_num(max(it.cost_error for it in self._nearest(centre)))
                allowed = TOLERANCE * abs(sure.cost) + price * precision + noise
                # The centre's own cost counts, so that a search that is still descending goes on.
                gap = max(sure.cost, float(local.cost(centre, 0.0))) - hoped.cost
                if gap < 4 * allowed:
                    rtol = min(2 * precision, ROUGH)
            else:
                hoped = local.solve(-1.0, margin=math.inf)
                gap = max(sure.excess, local.excess(centre, 0.0).max()) - hoped.excess
                allowed = SAFEST_WITHIN
                if gap < 4 * allowed:
                    rtol = ROUGH / 2
            # Twice running, so that a run has tested the surrogates that first agreed.
            agreed = agreed + 1 if gap <= allowed else 0
            if agreed == 2:
                return sure.point, True
            self._try(hoped.point, dict.fromkeys(self._deciding(local, hoped.point), rtol), False)
            centre = sure.point
        return centre, False

    def _proposal(self, centre: Array) -> tuple[LocalProblem, LocalOptimum, float, float]:
        """A point to confirm, the relative error that should do so, and the price there."""
        local = self.about(centre)
        best, price = local.solve(0.0), local.price()
        precision = self._precision(best.point, best.cost, price)
        doubt = local.excess(best.point, 1.0).max() - best.excess
        margin = CONFIDENCE * precision + (MARGIN - CONFIDENCE) * math.hypot(precision, doubt)
        chosen = local.solve(0.0, margin)
        if not chosen.feasible and chosen.excess < precision:
            precision = self._afforded(chosen.point, -chosen.excess / MARGIN)
        return local, chosen, precision, price

    def _fresh(self, local: LocalProblem, point: Array, precision: float) -> list[Observation]:
        """A case with more room under the limit needs less precision."""
        rooms = -local.excess(point, CONFIDENCE)
        errors = np.clip(rooms / MARGIN, precision, self.rtol).round(6)
        return self._try(point, dict(enumerate(errors.tolist())), True)

    def confirm(self, centre: Array) -> list[Observation]:
        """Fresh runs of every case at one point: the cheapest confirmed, or else the safest."""
        confirmed: list[Observation] = []
        refuted: list[list[Observation]] = []
        attempts = 0
        for _ in range(ROUNDS):
            local, chosen, precision, price = self._proposal(centre)
            if not (runs := self._fresh(local, chosen.point, precision)):
                continue
            centre, attempts, excess = chosen.point, attempts + 1, max(it.excess for it in runs)
            if all(it.confirms for it in runs):
                confirmed = runs
                # Far more room than was planned shows that the surrogate was wrong.
                spare = chosen.excess - excess - CONFIDENCE * precision
                if price * spare <= TOLERANCE * abs(chosen.cost):
                    break
            else:
                refuted.append(runs)
                if not chosen.feasible and excess > CONFIDENCE * precision:
                    break
            if attempts == ATTEMPTS:
                break
        if confirmed or refuted:
            return confirmed or min(refuted, key=lambda runs: max(it.excess for it in runs))
        point = min(self.answered, key=lambda it: float(np.linalg.norm(it - centre)))
        return self._fresh(self.about(point), point, self.rtol)


def least_cost(experiment: Experiment, rtol: float, guess: Array | None = None) -> SearchOutcome:
    """`guess` is a point that is worth trying first."""
    search = Search(experiment, rtol)
    if (start := search.explore(guess)) is None:
        return SearchOutcome([], False)
    centre, converged = search.refine(start)
    return SearchOutcome(search.confirm(centre), converged)
