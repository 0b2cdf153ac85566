"""What each end of the support does to a path: Feller's classification of boundaries.

For dx = F dt + σ g dW, with the controlled drift F, let r be the distance from the well at an
infinite end, and one over the distance to a finite one. So r grows without bound on the way there.
Three things then go as powers of r, for each unit of log r (Karlin and Taylor, 1981, section 15.6):

    the stationary mass, or speed measure    r^n,   n = D + s (1 - m p),
    the time in which noise alone crosses    r^c,   c = 2 s (1 - p),
    the scale measure                        r^(c - n).

Here s is +1 at an infinite end and -1 at a finite one, and g goes as the distance to the power p.
m is 2 in Itô's calculus and 1 in Stratonovich's. D is 2 F × distance / (σ g)², with F counted
towards the end, and it is infinite where the drift outgrows the noise.

A path can cross the last decades in a finite time if c < 0, or if the drift alone does that. If so,
the end is an *exit* when n ≥ 0, an *entrance* when n ≤ c, and *regular* in between. Otherwise it is
*natural*. Paths reach regular ends and exits, and no others.

An end *keeps* paths if n ≥ 0, since the mass near it is then infinite. A regular end needs a rule,
which the equation alone does not give. It keeps a path where Itô's noise and the drift both vanish,
since nothing could move it on: that is extinction. At any other, the path returns at once, which
gives the density without flux. A drift that points out through a regular end is the exception: the
model ends there.

The classification is that of white noise and no delay. It takes the past to equal the present,
which is exact for a path that lingers, and reads coloured noise as its white limit. Such noise is
smoother, so it never reaches an end from which the drift points away. Formulas that hold the time
are read at time 0, which shows the form of an end, but not whether it keeps paths for good.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from delaywell.analysis.landscape import COUPLING, DRIFT, End, Landscape, Terms
from delaywell.analysis.stability import feedback
from delaywell.arrays import Array
from delaywell.checks import rounded

Kind = Literal["regular", "exit", "entrance", "natural"]
# What becomes of a path that goes near: it comes back; it stays on the end or tends to it for ever;
# or it goes on to where the model says nothing, or has another support.
Action = Literal["returns", "keeps", "passes"]

# The powers are read at the last of many probes, each twice as near to the end as the one before.
# So many of them must agree, since a drift can oscillate.
LAST_PROBES = 8
# Of an end's own size. Its position is known to 13 digits, which leaves the powers 6.
NEAREST_PROBE = 5e-8
# Within this of a threshold a power is on it.
MARGINAL = 1e-5
# A ratio that changes by a smaller power of the distance has a finite limit. A logarithm's power is
# over 0.009 at the last probes, and a smooth correction's under 1e-6.
STEADY = 1e-3
# In e-folds of the density, which are those of a rate too. A loss that lies deeper is a thousand
# times slower than relaxation, or rarer than a risk, and so changes it by about 0.1%.
LONG_LIVED = math.log(1000)
OUT_OF_REACH = 35.0  # under 1e-15, the least that any method reports
NO_RETURN = 14.0  # a lost path comes back with a probability under 1e-6


class Diffusion(NamedTuple):
    """One variable under white noise, with the feedback as it would be without delay."""

    terms: Terms  # of the uncontrolled drift in the noise's own calculus, and of the coupling
    sigma: float
    ito: bool
    gain: float
    shift: float

    def at(self, x: Array) -> tuple[Array, Array, Array]:
        """The controlled drift F, the noise σ g, and g'/g."""
        terms = self.terms(x)
        drift = terms[DRIFT] + feedback(self.gain, x, self.shift)
        return drift, self.sigma * terms[COUPLING], terms[COUPLING + 1] / terms[COUPLING]

    def slope(self, x: Array) -> Array:
        """By x, of the log density of y = ∫ dx / g, in which the noise is additive (Lamperti)."""
        drift, noise, growth = self.at(x)
        return np.asarray(2 * drift / noise / noise - self.ito * growth)

    def log_density(self, x: Array) -> Array:
        """Of y, along the first axis of `x`, less its value at the first point."""
        with np.errstate(all="ignore"):
            steps = self.slope((x[1:] + x[:-1]) / 2) * np.diff(x, axis=0)
        return np.concatenate([np.zeros((1, *x.shape[1:])), np.cumsum(steps, axis=0)])


@dataclass(frozen=True)
class Boundary:
    position: float
    kind: Kind
    action: Action
    mass_power: float = -math.inf  # n. At an infinite end, moments of order -n and up are infinite
    noise_power: float = 0.0  # p
    pull: float = 0.0  # D
    crossed: bool = False  # the noise vanishes there, and the drift points out through it
    # The rest is for an end that keeps paths, behind a barrier of the density of y.
    barrier: float = math.nan
    depth: float = 0.0  # the e-folds by which that density falls from its top to the barrier
    no_return: float = math.nan  # a path beyond this point is as good as lost
    # No loss is to be expected: the barrier is out of reach behind another well, as one below 0 K
    # is in an energy balance. Or the formulas hold the time, and may yet turn paths back.
    remote: bool = False

    @property
    def reachable(self) -> bool:
        """In a finite time."""
        return self.kind in ("regular", "exit")

    @property
    def keeps(self) -> bool:
        """If so, there is strictly no stationary density."""
        return self.action == "keeps"

    @property
    def loses(self) -> bool:
        """Whether it keeps paths, and any could get there."""
        return self.keeps and not self.remote

    @property
    def singular(self) -> bool:
        """Whether the drift has a pole there, or the noise a root, or the noise outgrows x."""
        if math.isinf(self.position):
            return self.noise_power > 1 + MARGINAL and math.isfinite(self.pull)
        return MARGINAL < self.noise_power < 1 - MARGINAL or self.is_pole

    @property
    def is_pole(self) -> bool:
        """Whether the drift grows as one over the distance, or faster, while the noise remains."""
        return math.isfinite(self.position) and self.noise_power < MARGINAL and self.pull != 0

    def loss(self, variable: str) -> str:
        """How the state is lost, as the predicate of a sentence."""
        if math.isfinite(self.position):
            return f"is absorbed at {variable} = {self.position:g}, where the noise vanishes"
        if math.isnan(self.barrier):
            return f"spreads without end towards {self.position:+}"
        if not self.depth:
            return f"is carried off towards {self.position:+}"
        return f"leaks over the barrier at {variable} = {self.barrier:.4g}, and drains away"


def _probes(end: End, start: float) -> tuple[Array, Array]:
    """Points on the way from `start` to the end, and their distances from the one or the other."""
    if math.isinf(end.position):
        distances = 2.0 ** np.arange(-150, 151)
        return start + math.copysign(1, end.position) * distances, distances.astype(float)
    # Only an end at zero can be approached far beyond the rounding of the formulas.
    x = end.position + (start - end.position) * 2.0 ** -np.arange(1, 101)
    x = x[np.abs(x - end.position) > NEAREST_PROBE * abs(end.position)]
    return x, np.abs(x - end.position).astype(float)


def _limit(values: Array, finite_end: bool) -> float:
    """Of a quantity at the last probes. If it oscillates, the lowest value."""
    if (values > 0).all() or (values < 0).all():
        growth = np.diff(np.log2(np.abs(values)))
        if growth.min() > STEADY:
            return math.copysign(math.inf, values[-1])
        if growth.max() < -STEADY:
            return 0.0
    # Near a finite end it is off by a multiple of the distance, which halves at each probe.
    return float(np.median(2 * values[1:] - values[:-1]) if finite_end else values.min())


def _classified(diffusion: Diffusion, end: End, start: float) -> Boundary | None:
    """By the powers alone. None if the formulas overflow before they show any."""
    outwards, finite = math.copysign(1, end.position - start), math.isfinite(end.position)
    x, distances = _probes(end, start)
    drift, noise, growth = diffusion.at(x)
    pulls = 2 * outwards * (drift / noise) * (distances / noise)
    sound = np.isfinite([drift, noise, growth]).all(axis=0) & ~np.isnan(pulls) & (x != start)
    last = np.flatnonzero(sound)[-LAST_PROBES:]
    if len(last) < LAST_PROBES:
        return None
    s, pull = -1 if finite else 1, _limit(pulls[last].clip(-1e300, 1e300), finite)
    pull = pull * math.inf if abs(pull) > 1e30 else pull
    p = rounded(round(_limit(s * outwards * (distances * growth)[last], finite), 5), 6)
    n = pull if math.isinf(pull) else pull + s * (1 - (1 + diffusion.ito) * p)
    c = 2 * s * (1 - p)
    # Where the drift outgrows the noise, a path takes the time distance / |F| for each e-fold.
    fast = not _limit(np.abs(distances / drift)[last], finite) if math.isinf(pull) else c < 0
    kind: Kind = "exit" if n > -MARGINAL else "regular" if n > c + MARGINAL else "entrance"
    action: Action = "keeps" if n > -MARGINAL else "returns"
    return Boundary(end.position, kind if fast else "natural", action, n, p, pull)


def _with_action(diffusion: Diffusion, end: End, found: Boundary, outwards: float) -> Boundary:
    """For a finite end without a reflecting wall."""
    if end.kind == "wall":
        return replace(found, action="returns" if found.pull < 0 else "passes")
    push = outwards * (end.drift + feedback(diffusion.gain, end.position, diffusion.shift))
    absorbs = found.kind == "regular" and (push > 0 or (diffusion.ito and not push))
    return replace(found, action="keeps" if absorbs else found.action, crossed=bool(push > 0))


def _way_to(end: float, start: float, length: float) -> Array:
    """Points from `start` towards an end, about 0.5% apart in their distance from the nearer."""
    if math.isinf(end):
        steps = np.append(0.0, 1e-4 * np.cumprod(np.full(6000, 1.005)))
        return np.asarray(start + math.copysign(length, end) * steps)
    left = np.append(np.linspace(1, 0.1, 2000), 0.1 * np.cumprod(np.full(5000, 0.995)))
    x = end + (start - end) * left
    return np.asarray(x[np.abs(x - end) > 1e-9 * abs(end)])


def _behind_its_barrier(
    diffusion: Diffusion, found: Boundary, landscape: Landscape, start: float
) -> Boundary:
    """With the last barrier before an end that keeps paths, if there is one."""
    x, outwards = _way_to(found.position, start, landscape.length), np.sign(found.position - start)
    level, noise = diffusion.log_density(x), np.abs(diffusion.at(x)[1])
    known = np.logical_and.accumulate(np.isfinite(level) & (noise > 0) & (noise < math.inf))
    x, level, noise = x[known], level[known], noise[known]
    rises = outwards * diffusion.slope(x) > 0
    if found.reachable and math.isfinite(found.position):
        found = replace(found, no_return=found.position)
    if not rises[-1:].any():
        return found
    last = int(np.flatnonzero(~rises).max(initial=0))
    inner, outer = x[last], x[last + 1]
    for _ in range(40):
        middle = np.array((inner + outer) / 2)
        inner, outer = (
            (inner, middle) if outwards * diffusion.slope(middle) > 0 else (middle, outer)
        )
    barrier = rounded(round(float(inner) / landscape.length, 9) * landscape.length, 8)
    depth = float(level[: last + 1].max() - level[last])
    # The chance to come back from a point is in proportion to the scale measure beyond it.
    cells = np.log(np.abs(np.gradient(x)) / noise) - level
    beyond = np.logaddexp.accumulate(cells[::-1])[::-1]
    if math.isnan(found.no_return) and cells[-1] < beyond[last] - NO_RETURN - 5:  # it converged
        found = replace(found, no_return=float(x[(beyond < beyond[last] - NO_RETURN).argmax()]))
    behind_a_well = any((well - start) * (barrier - well) > 0 for well in landscape.wells)
    remote = math.isinf(found.position) and behind_a_well and depth > OUT_OF_REACH
    return replace(found, barrier=barrier, depth=depth, remote=remote)


def boundary_at(
    diffusion: Diffusion,
    landscape: Landscape,
    upper: bool,
    reflects: bool,
    timed: bool = False,
    with_barrier: bool = True,
) -> Boundary:
    """`reflects` says that the user made this end a reflecting wall.

    The search for the barrier is most of the cost, and a sweep can do without it.
    """
    end, outwards = (landscape.upper, 1.0) if upper else (landscape.lower, -1.0)
    if end.kind == "horizon":  # wells go on for ever, and hold paths for as long as any run lasts
        return Boundary(outwards * math.inf, "natural", "returns")
    start = landscape.well - outwards * landscape.length / 2 * (landscape.well == end.position)
    with np.errstate(all="ignore"):
        found = _classified(diffusion, end, start)
        if found is None:
            action: Action = "passes" if end.kind == "wall" and not reflects else "returns"
            return Boundary(end.position, "regular" if end.kind == "wall" else "natural", action)
        if reflects and end.kind == "wall" and found.kind != "exit":
            return replace(found, action="returns")
        if end.kind != "open":
            found = _with_action(diffusion, end, found, outwards)
        if found.keeps and timed:
            return replace(found, remote=True)
        if found.keeps and with_barrier:
            return _behind_its_barrier(diffusion, found, landscape, start)
        return found


class Boundaries(NamedTuple):
    lower: Boundary
    upper: Boundary

    @property
    def finite_moments(self) -> float:
        """The order from which the moments of the stationary density are infinite."""
        tails = (end for end in self if math.isinf(end.position) and not end.remote)
        return min((-end.mass_power - MARGINAL for end in tails), default=math.inf)


def is_long_lived(
    diffusion: Diffusion, ends: Boundaries, well: float, safe: tuple[float, float]
) -> bool:
    """Whether paths are lost, but so slowly that the risk of those that remain is well defined.

    That is the quasi-stationary risk. Each loss must be far slower than relaxation, and far rarer
    than a visit beyond a safe edge on its side. Else the risk depends on when a path is given up.
    """
    losing = [(end, edge) for end, edge in zip(ends, safe, strict=True) if end.loses]
    for end, edge in losing:
        depth_of_edge = 0.0
        if math.isfinite(edge):
            if not (edge - well) * (end.barrier - edge) > 0:
                return False
            level = diffusion.log_density(np.linspace(well, edge, 2001))
            depth_of_edge = level.max() - level[-1]
        if not end.depth - depth_of_edge > LONG_LIVED:
            return False
    return bool(losing) and not all(map(math.isinf, safe))
