"""Find the moment R that makes the closure consistent, and describe the density that it gives.

The density p(x; R) depends on R, which is itself a mean over that density. So R solves

    R = I(R) = ∫ ζ(x) p(x; R) dx,    with R < 1/s

(eqs. 32, 38 and 39 of Mamis and Farazmand, 2021). Their Algorithm 1 iterates R ← I(R) from the
value under white noise. Where that does not contract, a bracketing search and bisection take over.
"""

import math

from delaywell.native.compiler import inlined, kernel
from delaywell.native.lanes import Pointer, offset
from delaywell.theory.closure.kernel import layout as at
from delaywell.theory.closure.kernel.closure import cancelling_shift, close
from delaywell.theory.closure.kernel.features import find_features
from delaywell.theory.closure.kernel.layout import Closure, Mesh
from delaywell.theory.closure.kernel.mesh import panel, reset, side_of
from delaywell.theory.closure.kernel.quadrature import Integrals, integrate_adaptively

# Iteration is abandoned when two steps together shrink the update by less than this. At that rate,
# 300 steps gain 14 digits. Either way of finding R meets the same tolerance.
CONTRACTION = 0.8
MAX_ITERATIONS = 300
# The bracketing search covers a factor of 1.3⁶⁰, or 7e6, in 1/s - R on either side of its start.
SEARCH_FACTOR, SEARCH_STEPS = 1.3, 60


@kernel
def _closure_at(mesh: Mesh, problem: Pointer, moment: float) -> Closure:
    closure = close(problem, moment, problem[at.GIVEN_SHIFT], problem[at.S_COR])
    if math.isnan(closure.shift):
        return close(problem, moment, cancelling_shift(mesh, closure), problem[at.S_COR])
    return closure


@inlined
def _white(mesh: Mesh, problem: Pointer) -> Closure:
    """Where Algorithm 1 starts. A shift that is still to be found starts on the target."""
    shift = problem[at.GIVEN_SHIFT]
    return close(problem, 0.0, mesh.geometry[at.TARGET] if math.isnan(shift) else shift, 0.0)


@inlined
def _crosses_zero(mesh: Mesh, closure: Closure) -> bool:
    """Whether the drift carries paths through a zero of the coupling. NaN marks other ends."""
    geometry = mesh.geometry
    lower = geometry[at.LOWER_DRIFT] - closure.gain * (geometry[at.LOWER] - closure.shift)
    upper = geometry[at.UPPER_DRIFT] - closure.gain * (geometry[at.UPPER] - closure.shift)
    return bool(lower < 0 or upper > 0)


@kernel
def _evaluate(mesh: Mesh, closure: Closure) -> tuple[int, float, Integrals]:
    """A status, the moment I(R) of the closure's density, and its integrals."""
    status, nothing = at.OK, Integrals(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    if not closure.strength > 0:  # R < 1/s
        status = at.NO_FIXED_POINT
    elif not math.isfinite(closure.shift):
        status = at.NO_SHIFT
    elif _crosses_zero(mesh, closure):
        status = at.CROSSES_ZERO
    elif side_of(mesh, False)[at.OUTCOME] == at.LOST or side_of(mesh, True)[at.OUTCOME] == at.LOST:
        status = at.NOT_NORMALISABLE
    if status != at.OK:
        return status, math.nan, nothing
    status, sums = integrate_adaptively(mesh, closure)
    return status, sums.zeta / (sums.inside + sums.outside), sums


@kernel
def _residual(mesh: Mesh, problem: Pointer, moment: float, result: Pointer) -> float:
    """I(R) - R, or NaN where there is no density. The result keeps the first such cause."""
    status, image, _ = _evaluate(mesh, _closure_at(mesh, problem, moment))
    result[at.ITERATIONS] += 1
    if status == at.OK and not math.isfinite(image):
        status = at.INFINITE_MOMENT
    if status == at.OK:
        return image - moment
    if result[at.STATUS] == at.OK:
        result[at.STATUS] = status
    reset(mesh, _white(mesh, problem))
    return math.nan


@inlined
def _tolerance(problem: Pointer, moment: float) -> float:
    """Absolute, as in the paper, unless the model's rates are too slow or too fast for that."""
    scale = max(min(1.0, abs(moment)), abs(moment) / 1000)
    tolerance: float = max(problem[at.TOLERANCE] * scale, 1e-14 * abs(moment))
    return tolerance


@kernel
def _iterate(mesh: Mesh, problem: Pointer, moment: float, result: Pointer) -> float:
    older = old = math.inf
    for _ in range(MAX_ITERATIONS):
        step = _residual(mesh, problem, moment, result)
        moment += step
        if abs(step) <= _tolerance(problem, moment):
            return moment
        if not abs(step) < CONTRACTION * older:
            break
        older, old = old, abs(step)
    return math.nan


@kernel
def _bisect(
    mesh: Mesh, problem: Pointer, near: float, at_near: float, far: float, result: Pointer
) -> float:
    """The fixed point between `near` and `far`, where the residual has another sign or none."""
    for _ in range(60):
        middle = (near + far) / 2
        residual = _residual(mesh, problem, middle, result)
        if abs(residual) <= _tolerance(problem, middle):
            return middle
        if residual * at_near > 0:
            near = middle
        else:
            far = middle
    return math.nan


@kernel
def _bracket(mesh: Mesh, problem: Pointer, start: float, result: Pointer) -> float:
    """The fixed point nearest to `start`. The search is in 1/s - R, which keeps R < 1/s."""
    ceiling = 1 / problem[at.S_COR]
    start = min(start, 0.0)
    below = above = start
    at_below = at_above = _residual(mesh, problem, start, result)
    for _ in range(SEARCH_STEPS):
        for downwards in (True, False):
            near, at_near = (below, at_below) if downwards else (above, at_above)
            far = ceiling - (ceiling - near) * (SEARCH_FACTOR if downwards else 1 / SEARCH_FACTOR)
            at_far = _residual(mesh, problem, far, result)
            if downwards:
                below, at_below = far, at_far
            else:
                above, at_above = far, at_far
            if math.isnan(at_near):
                near, at_near, far, at_far = far, at_far, near, at_near
            if not (math.isnan(at_near) or at_near * at_far > 0):
                moment = _bisect(mesh, problem, near, at_near, far, result)
                if not math.isnan(moment):
                    return moment
    return math.nan


@kernel
def _describe(
    mesh: Mesh, closure: Closure, sums: Integrals, result: Pointer, roots: Pointer
) -> None:
    mass, target = sums.inside + sums.outside, mesh.geometry[at.TARGET]
    drift = sums.first / mass
    result[at.SHIFT] = closure.shift
    result[at.RISK] = sums.outside / mass
    result[at.MEAN] = target + drift
    result[at.VARIANCE] = (
        math.inf if math.isinf(sums.second) else sums.second / mass - drift * drift
    )
    result[at.LOG_MASS] = sums.top + math.log(mass)
    first, last = panel(mesh, 0)[0], panel(mesh, mesh.state[at.COUNT] - 1)[0]
    result[at.LOWER_DENSITY] = first[at.DENSITY * at.NODES] / mass
    result[at.UPPER_DENSITY] = last[(at.DENSITY + 1) * at.NODES - 1] / mass
    peaks, inflections = find_features(mesh, closure, roots, offset(roots, at.MAX_ROOTS))
    result[at.PEAK_COUNT], result[at.INFLECTION_COUNT] = peaks, inflections
    nearest = math.inf
    for k in range(peaks):
        if abs(roots[k] - target) < abs(nearest - target):
            nearest = roots[k]
    result[at.PEAK] = nearest


@kernel
def _solve(mesh: Mesh, problem: Pointer, result: Pointer, roots: Pointer) -> int:
    result[at.STATUS] = at.OK
    result[at.ITERATIONS] = result[at.BRACKETED] = 0
    reset(mesh, _white(mesh, problem))
    result[at.LOWER_OUTCOME] = side_of(mesh, False)[at.OUTCOME]
    result[at.UPPER_OUTCOME] = side_of(mesh, True)[at.OUTCOME]
    moment = 0.0
    if problem[at.S_COR] > 0:
        status, start, _ = _evaluate(mesh, _white(mesh, problem))
        if status != at.OK:
            return status
        if not math.isfinite(start):
            return at.INFINITE_MOMENT
        result[at.FIRST_SHIFT] = _closure_at(mesh, problem, start).shift
        moment = _iterate(mesh, problem, start, result)
        if math.isnan(moment):
            result[at.BRACKETED] = 1
            cause = int(result[at.STATUS])
            moment = _bracket(mesh, problem, start, result)
            if math.isnan(moment):
                return at.NO_FIXED_POINT if cause == at.OK else cause
    closure = _closure_at(mesh, problem, moment)
    status, image, sums = _evaluate(mesh, closure)
    if status == at.OK:
        result[at.MOMENT] = moment if problem[at.S_COR] > 0 else image
        _describe(mesh, closure, sums, result, roots)
    return status


def solve_all(
    count: int,
    problems: Pointer,
    results: Pointer,
    roots: Pointer,
    fields: Pointer,
    numbers: Pointer,
    state: Pointer,
    rule: Pointer,
    geometry: Pointer,
    terms: int,
    parameters: Pointer,
) -> None:
    """The entry point. The mesh and the roots that it leaves are those of the last problem."""
    mesh = Mesh(fields, numbers, state, rule, geometry, terms, parameters)
    for index in range(count):
        result = offset(results, index * at.OUTPUT_COUNT)
        result[at.STATUS] = _solve(mesh, offset(problems, index * at.INPUTS), result, roots)
