"""How far a path is from leaving the safe set: the coordinate on which its importance rests.

An edge may have several *branches*, such as the two ends of an interval or the two sides of
|x| < 1. One may be far likelier than another at the same margin, so each has its own distance.

For one variable without memory, the distance is the margin itself. Otherwise the margin says
little: a ship that is upright may be rolling fast, and a push may be on its way through a delay or
a filter. So the path is continued without noise, by the same stepper at a longer step. If m(ℓ) is
its margin after the lead ℓ, and s(ℓ) is the spread that noise adds to a margin in that time, then

    distance = min over ℓ of m(ℓ) / √s(ℓ),

where ℓ does not pass the last time. For a linear equation, the noise that takes a path out goes as
m / s. For a swing that turns just short of a saddle it goes as m² / s, since the missing energy
does. The second order is taken, because it costs a linear equation little, and the first fails at a
saddle. Only the order of the paths is used, and `importance` learns the rest.
"""

import ast
import math
from typing import NamedTuple

import numpy as np

from delaywell.arrays import EVERYWHERE, Array
from delaywell.formulas.evaluation import Formula
from delaywell.formulas.parsing import python_tree
from delaywell.montecarlo.integrator import Integrator, generated
from delaywell.montecarlo.kernel import layout as at
from delaywell.montecarlo.passage.ensemble import Course, Indices, Walk

# The next four decide only the cost. A forecast's step is so many of the paths' own, which brings
# the fastest rate times the step from about 0.01 to 0.2. Its leads are two such steps apart.
COARSENING, LEAD_STEPS = 16, 2
# It looks ahead until the spread has this share of its largest value, or for so many leads.
SETTLED, MOST_LEADS = 0.95, 96
# A spread is then known to 1%, which changes a probability of e⁻³⁰ by less than a factor of two.
SPREAD_PATHS = 4096
MOST_BRANCHES = 16  # an edge with more is taken as one


class Branch(NamedTuple):
    """Its margin is offset + sign × coordinate."""

    coordinate: Formula
    offset: float = 0.0
    sign: float = 1.0


def branches_of(course: Course) -> list[Branch]:
    coordinate, (lower, upper), _ = course.transient.equation.dynamics.safe_set
    assert coordinate is not None
    if course.integrator.spec.watches_x:
        ends = Branch(coordinate, -lower), Branch(coordinate, upper, -1.0)
        return [end for end in ends if math.isfinite(end.offset)]
    parts = [Branch(Formula(ast.unparse(it))) for it in _smooth_parts(python_tree(coordinate.text))]
    return parts if len(parts) <= MOST_BRANCHES else [Branch(coordinate)]


def _smooth_parts(margin: ast.expr) -> list[ast.expr]:
    """Formulas whose least is the margin."""
    match margin:
        case ast.Call(func=ast.Name(id="min"), args=parts):
            return [each for part in parts for each in _smooth_parts(part)]
        case ast.BinOp(left, ast.Sub(), ast.Call(func=ast.Name(id="abs"), args=[inner])):
            return [ast.BinOp(left, ast.Sub(), inner), ast.BinOp(left, ast.Add(), inner)]
    return [margin]


class Forecast(NamedTuple):
    integrator: Integrator
    constants: Array  # without noise
    leads: int
    lines: Array  # by lead and branch: the offset and the sign, over the root of the spread


class Distance:
    """Called with a step and the paths at it. The result has a row for each branch."""

    def __init__(self, course: Course) -> None:
        self.course, self.branches = course, branches_of(course)
        spec = course.integrator.spec
        kernels = [
            generated(
                "coordinate",
                "real* int* real*",
                spec._replace(coordinate=branch.coordinate).of_safe_set(),
            )
            for branch in self.branches
        ]
        self._settings = course.settings(at.BRANCH_KERNELS + len(kernels))
        self._settings[[at.LEAD_STEPS, at.BRANCHES]] = LEAD_STEPS, len(kernels)
        self._settings[at.BRANCH_KERNELS :] = [kernel.address for kernel in kernels]
        self._kernel = generated(
            "forecast", "int int* real* real* int* real* real* int* real* real*"
        )
        lines = np.array([[branch[1:] for branch in self.branches]])
        self._present = Forecast(course.integrator, course.constants, 0, lines)
        self._forecasts: dict[int, Forecast] = {}
        self._lead, self.horizon = COARSENING * LEAD_STEPS, 0  # in steps
        if course.width > 1:
            self._leads, self._spreads = self._measure_spreads()
            settled = (self._spreads >= SETTLED * self._spreads.max(axis=0)).argmax(axis=0).max()
            self.horizon = int(self._leads[settled])

    def margins(self, step: int, paths: Array) -> Array:
        return self._least(self._present, step, paths)

    def __call__(self, step: int, paths: Array) -> Array:
        return self._least(self._forecast(step), step, paths)

    def steps_ahead(self, step: int) -> int:
        """That a path's forecast from this step takes."""
        return self._forecast(step).leads * LEAD_STEPS

    def _measure_spreads(self) -> tuple[Indices, Array]:
        """Leads in steps, and each margin's standard deviation among paths from the start."""
        course = self.course
        leads = np.append(2 ** np.arange(5), self._lead * np.arange(1, MOST_LEADS + 1))
        leads = np.unique(np.minimum(leads, course.steps))
        walk = Walk(course, SPREAD_PATHS, "spread")
        paths, rows, spreads = walk.start.paths, np.arange(SPREAD_PATHS), []
        paths[:] = paths.mean(axis=0)  # a forecast knows the noise's own state too
        # A path that has left must go on, so none is watched.
        walk.constants = course.constants.copy()
        walk.constants[[at.LOWER_EXIT, at.UPPER_EXIT]] = EVERYWHERE
        for first, last in zip([0, *leads[:-1]], leads, strict=True):
            paths, _ = walk.moved(paths, rows, int(first), int(last))
            ranked = np.sort(self.margins(int(last), paths).clip(-1e100, 1e100), axis=1)
            # Paths that run away are held within Tukey's fences.
            low, high = ranked[:, [[SPREAD_PATHS // 4], [3 * SPREAD_PATHS // 4]]].swapaxes(0, 1)
            spreads.append(ranked.clip(2.5 * low - 1.5 * high, 2.5 * high - 1.5 * low).std(axis=1))
        # A spread that swings, or that ends as paths are lost, counts as its largest so far.
        widest = np.maximum.accumulate(np.where(np.array(spreads) < 1e90, spreads, 0.0), axis=0)
        return leads, np.maximum(widest, np.where(widest[-1] > 0, 1e-6 * widest[-1], 1.0))

    def _forecast(self, step: int) -> Forecast:
        if not (ahead := min(self.horizon, self.course.steps - step)):
            return self._present
        if ahead not in self._forecasts:
            self._forecasts[ahead] = self._forecast_over(ahead)
        return self._forecasts[ahead]

    def _forecast_over(self, ahead: int) -> Forecast:
        """Its last lead is exactly so many steps ahead, where a short course has most exits."""
        course, leads = self.course, math.ceil(ahead / self._lead)
        dt = course.dt * max(ahead / leads / LEAD_STEPS, 1)
        integrator = Integrator(course.transient.equation, dt, spec=course.integrator.spec)
        constants = integrator.constants.copy()
        constants[[at.FRESH, at.LEARN, at.LOWER_VARIANCE, at.UPPER_VARIANCE]] = 0
        constants[at.ROOT_DT] *= integrator.spec.averaged  # which keeps the mean of such noise
        constants[[at.LAYERS + side * at.LAYER_SIZE + at.EXPONENT for side in (0, 1)]] = 0
        # The present counts as half a lead ahead, since its own spread is zero.
        steps = np.maximum(np.arange(leads + 1), 0.5) * ahead / leads
        after = np.searchsorted(self._leads, steps).clip(1, len(self._leads) - 1)
        share = ((steps - self._leads[after - 1]) / np.diff(self._leads)[after - 1]).clip(0, 1)
        spreads = (
            self._spreads[after - 1] + share[:, None] * np.diff(self._spreads, axis=0)[after - 1]
        )
        return Forecast(
            integrator, constants, leads, self._present.lines / np.sqrt(spreads)[:, :, None]
        )

    def _least(self, forecast: Forecast, step: int, paths: Array) -> Array:
        fine, coarse = self.course.integrator, forecast.integrator
        states, ring = fine.equation.size, coarse.ring if forecast.leads else 0
        # Slot 0 of the forecast's history is the present, and its last slot is one step back.
        back = np.rint(np.arange(ring, 0, -1) * (coarse.dt / fine.dt)).clip(
            1, max(fine.ring - 1, 1)
        )
        slots = (step - back.astype(np.int64)) % max(fine.ring, 1)
        entries = (fine.size + slots[:, None] * states + np.arange(states)).ravel()
        settings, constants = self._settings.copy(), forecast.constants.copy()
        settings[[at.LEADS, at.FORECAST_DELAY_STEPS]] = forecast.leads, ring
        constants[at.TIME_ORIGIN] = step * fine.dt
        reals, integers, history = coarse.memory()
        reals.reshape(-1, at.LANES)[[at.WATCH_LOWER, at.WATCH_UPPER]] = [[-np.inf], [np.inf]]
        padded = at.LANES * math.ceil(len(paths) / at.LANES)
        least = np.full((len(self.branches), padded), np.inf)
        work = settings, constants, reals, integers, history
        self._kernel(len(paths), *work, paths, entries, forecast.lines, least)
        return least[:, : len(paths)]
