"""The phase line of dx/dt = f(x) + g(x) ξ: its support, its wells and its barriers.

The *support* is the interval around the target in which f and g are finite and g keeps its sign.
A *well* is a stable zero of f, a *barrier* is an unstable one, and a well's *basin* reaches to the
barrier on each side. All are found by sampling the formulas on a geometric grid, over at least 19
decades, and bisecting each change of sign. The grid is scaled by lengths that are measured from the
formulas, so the results do not depend on the unit of x. Two zeros between neighbouring samples are
found through the turning point between them. A feature narrower than that can be missed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from delaywell.analysis.stability import feedback
from delaywell.arrays import Array
from delaywell.checks import rounded

# Rows of a model's terms: the drift f and the coupling g, each followed by three derivatives.
DRIFT, COUPLING = 0, 4
# A drift such as sin(x) has no last well. Only those nearest to the target are kept.
MAX_EQUILIBRIA = 100
# A formula that turns infinite just after exceeding this has overflowed, and has not met a pole.
# It leaves a factor of 1e108 below the largest double, for the growth between two samples.
OVERFLOWING = 1e200
# A target within this share of the way from a barrier to a well is taken to mean the barrier,
# typed to a few digits. It is a convention.
BESIDE_BARRIER = 0.01
# From an array of states to those rows.
Terms = Callable[[Array], Array]


@dataclass(frozen=True)
class End:
    """An end of the support. At a `zero` of the coupling, `drift` says whether paths cross.

    A `wall` is an end of the domain, or where a formula stops being finite. A `horizon` is no true
    end: it is the outermost well that is kept, of a drift with more than MAX_EQUILIBRIA zeros.
    """

    position: float
    kind: Literal["open", "zero", "wall", "horizon"]
    drift: float = math.nan


@dataclass(frozen=True)
class Landscape:
    """The uncontrolled model around its target, at time 0 and with the past as the present."""

    lower: End
    upper: End
    wells: tuple[float, ...]
    barriers: tuple[float, ...]
    well: float  # the target's own, or else the target
    basin: tuple[float, float]  # risk is the probability of lying outside
    lyapunov_time: float  # 1 / |f'| at that well
    length: float  # from that well to the nearest equilibrium or end, or else a length of f or g
    no_well: str | None = None  # why the target has none

    @property
    def last_barriers(self) -> tuple[float, float]:
        """The outermost barrier on each side of the target, or the basin's end if it has none."""
        edges = (*self.basin, *self.barriers)
        return min(edges), max(edges)


def landscape_of(
    terms: Terms, target: float, ends: tuple[End, End], reflecting: tuple[bool, bool]
) -> Landscape:
    """The wells and barriers between the ends. A drift into a reflecting wall has a well on it."""
    lower, upper = ends
    with np.errstate(all="ignore"):
        x = _sample_points(terms, target, (lower.position, upper.position))
        x = x[(x > lower.position) & (x < upper.position)]
        roots, stable = _equilibria(terms, x, target)
        drift = terms(x)[DRIFT]
    drift = drift[drift != 0]

    if len(roots) == MAX_EQUILIBRIA:
        first, last = roots[stable][[0, -1]].tolist()
        if (roots < target).sum() > MAX_EQUILIBRIA // 4:
            lower = End(first, "horizon")
        if (roots > target).sum() > MAX_EQUILIBRIA // 4:
            upper = End(last, "horizon")
        within = (roots > lower.position) & (roots < upper.position)
        roots, stable = roots[within], stable[within]
    if reflecting[0] and lower.kind != "horizon" and (drift[:1] < 0).any():
        roots, stable = np.append(lower.position, roots), np.append(True, stable)
    if reflecting[1] and upper.kind != "horizon" and (drift[-1:] > 0).any():
        roots, stable = np.append(roots, upper.position), np.append(stable, True)
    wells, barriers = roots[stable], roots[~stable]
    own = _target_well(roots, stable, target)
    well, no_well = (target, _no_well(roots, stable, target)) if own is None else (own, None)
    distances = np.abs(np.append(roots, [lower.position, upper.position]) - well)
    length = float(distances[distances > 0].min())
    if math.isinf(length):
        # A linear model has no length of its own, and then any will do.
        length = min(_length_scales(terms, well), default=abs(target) or 1.0)
    rate = 0.0 if no_well else -float(terms(np.array(well))[DRIFT + 1])
    bounds = barriers[:0] if no_well else barriers
    return Landscape(
        lower,
        upper,
        tuple(wells.tolist()),
        tuple(barriers.tolist()),
        well,
        (
            float(bounds[bounds < well].max(initial=-math.inf)),
            float(bounds[bounds > well].min(initial=math.inf)),
        ),
        1 / rate if 0 < rate < math.inf else math.inf,
        length,
        no_well,
    )


def _target_well(roots: Array, stable: NDArray[np.bool_], target: float) -> float | None:
    """The well to which the drift leads from the target, unless that is all but on a barrier."""
    if not stable.any():
        return None
    if stable[nearest := int(np.abs(roots - target).argmin())]:
        return float(roots[nearest])
    across = nearest + int(np.sign(target - roots[nearest]))
    if across == nearest or not 0 <= across < len(roots):
        return None
    share = (target - roots[nearest]) / (roots[across] - roots[nearest])
    return float(roots[across]) if share > BESIDE_BARRIER else None


def _no_well(roots: Array, stable: NDArray[np.bool_], target: float) -> str:
    """Why the target has no well, as a sentence without its full stop."""
    if not len(wells := roots[stable]):
        return f"The target {target:g} is on a barrier or a slope: the drift has no well"
    barrier = roots[np.abs(roots - target).argmin()]
    closest = sorted(wells[np.argsort(np.abs(wells - target))[:5]])
    return (
        f"The target {target:g} is on, next to or beyond the barrier at {barrier:.6g}, and not "
        f"in a well ({', '.join(f'{well:.6g}' for well in closest)})"
    )


def ends_of(terms: Terms, target: float, domain: tuple[float, float]) -> tuple[End, End]:
    """Of the support: the first places on either side of the target that paths cannot pass."""
    with np.errstate(all="ignore"):
        x = _sample_points(terms, target, domain)
        if target in domain:  # on a wall, where the formulas may be singular
            x = x[x != target]
            target = x[0] if target == domain[0] else x[-1]
            x = np.unique(np.append(x, [end for end in domain if math.isfinite(end)]))
        return _end(terms, x[x <= target][::-1], domain[0]), _end(terms, x[x >= target], domain[1])


def sign_changes(values: Terms, terms: Terms, landscape: Landscape) -> Array:
    """Where in the support the first row of `values`, whose slope is the second, changes sign."""
    ends = landscape.lower.position, landscape.upper.position
    with np.errstate(all="ignore"):
        x = _sample_points(terms, landscape.well, ends)
        return _equilibria(values, x[(x > ends[0]) & (x < ends[1])], landscape.well)[0]


def controlled_wells(terms: Terms, landscape: Landscape, gain: float, shift: float) -> Array:
    """The wells under feedback, which can dig one where the drift had none."""

    def controlled(x: Array) -> Array:
        values = terms(x)
        return np.array([values[DRIFT] + feedback(gain, x, shift), values[DRIFT + 1] - gain])

    ends = landscape.lower.position, landscape.upper.position
    with np.errstate(all="ignore"):
        x = _sample_points(terms, landscape.well, ends, shift)
        roots, stable = _equilibria(controlled, x[(x > ends[0]) & (x < ends[1])], landscape.well)
    return roots[stable]


def _length_scales(terms: Terms, centre: float) -> list[float]:
    """How far from `centre` the drift and the coupling change their form.

    That is where the drift's slope, or the coupling, has changed by half. A flat well has no slope,
    so there it is where the drift stops being a power of the distance. Each side is compared with
    its own start, since a kink or a jump may lie on the centre.
    """
    distances = 2.0 ** np.arange(-200, 201)
    distances = distances[distances > 1e-12 * abs(centre)]
    with np.errstate(all="ignore"):
        here, there = terms(np.array(centre)), terms(centre + np.outer([-1, 1], distances))
        since = there - there[:, :, :1]
        changes = [since[COUPLING] / here[COUPLING]] if here[COUPLING] else []
        if 0 < abs(here[DRIFT + 1]) < math.inf:
            changes.append(since[DRIFT + 1] / here[DRIFT + 1])
        else:
            power = np.abs(distances * there[DRIFT + 1] / there[DRIFT])
            known = np.isfinite(power) & (np.abs(there[DRIFT]) > 1e-250)
            changes.append(np.where(known, power - power[known.nonzero()][:1].sum(), 0))
    changed = [
        (~(np.abs(change) < 0.5) & ~np.isinf(there[DRIFT])).any(axis=0) for change in changes
    ]
    return [float(distances[found.argmax()]) for found in changed if found.any()]


def _sample_points(
    terms: Terms, target: float, domain: tuple[float, float], *landmarks: float
) -> Array:
    """Points 0.5% apart in their distance from the target, and from zero.

    They run from ten decades below the formulas' length scales to nine above, so no unit enters.
    """
    drift, slope = terms(np.array(target))[DRIFT : DRIFT + 2]
    lengths = _length_scales(terms, target)
    others = [abs(x - target) for x in (0.0, *domain, *landmarks)] + [abs(drift / slope)]
    others = [length for length in others if 0 < length < math.inf]
    least = max(min(lengths or others, default=1.0), abs(target) / 1000)
    most = max(lengths + others, default=1.0)
    count = math.log(1e19 * min(most / least, 1e30)) / math.log(1.005)
    reach = 1e-10 * least * np.cumprod(np.full(int(count), 1.005))
    x = np.concatenate([target - reach, target + reach, -reach, reach, [0.0, target], domain])
    x = np.sort(x[np.isfinite(x) & (x >= domain[0]) & (x <= domain[1])])
    return np.asarray(x[np.append(True, np.diff(x) > 0)])


def _bisect(holds: Callable[[Array], NDArray[np.bool_]], true: Array, false: Array) -> Array:
    """Where `holds` turns false between each pair of points, by bisection, to 13 digits."""
    gap = np.abs(true - false)
    for _ in range(60 if len(true) else 0):
        middle = (true + false) / 2
        inside = holds(middle)
        true, false = np.where(inside, middle, true), np.where(inside, false, middle)
    # Samples crowd around zero, so a root this close to it is rounding error.
    roots = [0.0 if abs(x) < 1e-4 * g else rounded(x, 13) for x, g in zip(false, gap, strict=True)]
    return np.array(roots)


def _sign_change(terms: Terms, row: int, before: Array, after: Array) -> Array:
    sign = np.sign(terms(before)[row])
    return _bisect(lambda x: np.sign(terms(x)[row]) == sign, before, after)


def _end(terms: Terms, path: Array, bound: float) -> End:
    """The first place on a path out from the target where f or g is not finite, or g vanishes."""
    values = terms(path)
    sign = np.sign(values[COUPLING, 0])

    def is_valid(at: Array) -> NDArray[np.bool_]:
        return np.asarray(
            np.isfinite(at[[DRIFT, COUPLING]]).all(axis=0) & (at[COUPLING] * sign > 0)
        )

    stops = []
    if len(invalid := np.flatnonzero(~is_valid(values))):
        last = invalid[0]
        if not np.abs(values[[DRIFT, COUPLING], last - 1]).max() > OVERFLOWING:
            stops += list(_bisect(lambda x: is_valid(terms(x)), path[[last - 1]], path[[last]]))
        path, values = path[:last], values[:, :last]
    # A pole of f, or a zero at which g keeps its sign, shows as a change of sign of f, f' or g'.
    for row, function in ((DRIFT, DRIFT), (DRIFT + 1, DRIFT), (COUPLING + 1, COUPLING)):
        signs = np.sign(values[row])
        turns = np.flatnonzero((signs[:-1] != signs[1:]) & (signs[:-1] != 0))[:MAX_EQUILIBRIA]
        found = _sign_change(terms, row, path[turns], path[turns + 1])
        beside = np.abs([values[function, turns], values[function, turns + 1]])
        there = np.abs(terms(found)[function])
        touches = (there < 1e-9 * beside.max(axis=0)) & (function == COUPLING)
        stops += list(found[touches | ~(there <= 1e6 * beside.max(axis=0))])

    if not stops:
        if math.isinf(bound):
            return End(bound, "open")
        stops = [bound]
    position = float(min(stops, key=lambda x: abs(x - path[0])))
    # Just inside, since formulas such as x*log(x) have a limit at the end but no value.
    near, nearer = terms(position + (path[0] - position) * np.array([1e-6, 1e-12])).T
    if not abs(nearer[COUPLING]) < 0.5 * abs(near[COUPLING]):
        return End(position, "wall")
    vanishes_too = abs(nearer[DRIFT]) < 0.5 * abs(near[DRIFT])
    return End(position, "zero", 0.0 if vanishes_too else float(nearer[DRIFT]))


def _equilibria(terms: Terms, x: Array, target: float) -> tuple[Array, NDArray[np.bool_]]:
    """The drift's sign changes in rising order, and which of them are stable."""
    drift, slope = terms(x)[DRIFT : DRIFT + 2]

    def nearest(flips: NDArray[np.bool_]) -> NDArray[np.intp]:
        found = np.flatnonzero(flips)
        return np.sort(found[np.argsort(np.abs(x[found] - target))[:MAX_EQUILIBRIA]])

    # Two roots can hide between neighbouring samples, but not on one side of a turning point.
    turns = nearest(slope[:-1] * slope[1:] < 0)
    x = np.sort(np.append(x, _sign_change(terms, DRIFT + 1, x[turns], x[turns + 1])))
    drift = terms(x)[DRIFT]
    x, signs = x[drift != 0], np.sign(drift[drift != 0])
    crossings = nearest(signs[:-1] * signs[1:] < 0)
    return _sign_change(terms, DRIFT, x[crossings], x[crossings + 1]), signs[crossings] > 0
