"""Integrate the closed-form density by adaptive Gauss-Legendre quadrature.

Within a panel, the exponent ∫ F / (σ² g² A) dx is the integral of the polynomial through the nodes.
A panel is halved until the last two Legendre coefficients of its integrands are negligible. The
mesh is extended until the mass beyond it is negligible too, or else the rest of the tail is
integrated as a power law.
"""

import math
from typing import NamedTuple

from delaywell.native.compiler import inlined, kernel
from delaywell.native.elementary import exp
from delaywell.native.lanes import Lanes, Pointer, fma, largest, store, total
from delaywell.theory.closure.kernel import layout as at
from delaywell.theory.closure.kernel.closure import CANCELLATION, drift_and_zeta, load, splat
from delaywell.theory.closure.kernel.layout import Closure, Mesh
from delaywell.theory.closure.kernel.mesh import exhausted, extend, panel, side_of, split

# On the last Legendre modes. A Gauss rule's own error is about their square.
RESOLUTION = 1e-6
NEGLIGIBLE_TAIL = 1e-10  # of an integral: a hundredth of the default tolerance on R
NEGLIGIBLE_LOG = 40.0  # exp(-40) is 4e-18, which a sum in double precision loses
UNDERFLOW = 1e-280  # leaves room above the least normal number, 2e-308
WIDEST_NODE_GAP = 0.19  # of a panel's half width: the middle two of 16 nodes are at ±0.095
ROUNDING = 2.2e-16  # the spacing of doubles near 1
ACCURACY = 1e-6  # the relative error that rounding may leave in an integral


class Integrals(NamedTuple):
    """Integrals of the density, which is scaled by exp(-top)."""

    top: float
    inside: float  # mass in the safe interval
    outside: float
    zeta: float
    zeta_size: float
    first: float  # moments about the target
    second: float


@inlined
def _half_width(numbers: Pointer) -> float:
    half: float = (numbers[at.RIGHT] - numbers[at.LEFT]) / 2
    return half


@inlined
def _is_safe(mesh: Mesh, x: float) -> bool:
    return bool(mesh.geometry[at.SAFE_LOWER] < x < mesh.geometry[at.SAFE_UPPER])


@kernel
def _exponents(mesh: Mesh, closure: Closure) -> float:
    """Fill in each panel's exponent, and return the highest."""
    count = mesh.state[at.COUNT]
    anchor = 0
    for position in range(count):
        fields, numbers = panel(mesh, position)
        drift, zeta = drift_and_zeta(fields, closure, load(fields, at.G_RATE))
        w = closure.memory * (zeta - closure.moment)
        inverse_shape = 1.0 / fma(w, w + 1.0, 1.0)
        scale = closure.strength * _half_width(numbers)
        slope = drift * load(fields, at.INVERSE_G2) * scale * inverse_shape
        store(fields, at.ZETA, zeta)
        store(fields, at.INVERSE_SHAPE, inverse_shape)
        store(fields, at.SLOPE, slope)
        numbers[at.RISE] = total(slope * load(mesh.rule, at.WEIGHTS))
        anchor += numbers[at.LEFT] < mesh.geometry[at.WELL]
    for position in range(count):
        fields, numbers = panel(mesh, position)
        even, odd = load(fields, at.LOG_G) * -closure.g_power, splat(0.0)
        for node in range(0, at.NODES, 2):
            index, row = at.SLOPE * at.NODES + node, at.INTEGRATION + node
            even = fma(load(mesh.rule, row), fields[index], even)
            odd = fma(load(mesh.rule, row + 1), fields[index + 1], odd)
        store(fields, at.EXPONENT, even + odd)
        numbers[at.HIGHEST] = largest(even + odd)
    # Levels are summed outwards from the target's well, where they must keep the most digits.
    top = -math.inf
    for start, stop, step in ((anchor, count, 1), (anchor - 1, -1, -1)):
        level, variation = 0.0, 0.0
        for position in range(start, stop, step):
            _, numbers = panel(mesh, position)
            numbers[at.LEVEL] = level if step > 0 else level - numbers[at.RISE]
            level += step * numbers[at.RISE]
            numbers[at.VARIATION] = variation
            variation += abs(numbers[at.RISE])
            top = max(top, numbers[at.LEVEL] + numbers[at.HIGHEST])
    return top


@kernel
def integrate(mesh: Mesh, closure: Closure) -> Integrals:
    top = _exponents(mesh, closure)
    inside = outside = zeta = zeta_size = first = second = splat(0.0)
    for position in range(mesh.state[at.COUNT]):
        fields, numbers = panel(mesh, position)
        exponent = load(fields, at.EXPONENT) + (numbers[at.LEVEL] - top)
        density = exp(exponent) * load(fields, at.INVERSE_SHAPE)
        store(fields, at.DENSITY, density)
        mass = density * (load(mesh.rule, at.WEIGHTS) * _half_width(numbers))
        if _is_safe(mesh, fields[at.X]):
            inside += mass
        else:
            outside += mass
        zeta = fma(mass, load(fields, at.ZETA), zeta)
        zeta_size = fma(mass, abs(load(fields, at.ZETA)), zeta_size)
        distance = load(fields, at.X) - mesh.geometry[at.TARGET]
        first = fma(mass, distance, first)
        second = fma(mass * distance, distance, second)
    return Integrals(
        top,
        total(inside),
        total(outside),
        total(zeta),
        total(zeta_size),
        total(first),
        total(second),
    )


@inlined
def _regional_mass(mesh: Mesh, sums: Integrals, x: float) -> float:
    """Errors count against the mass on their own side of the edge, so a tiny risk has digits."""
    mass = sums.inside if _is_safe(mesh, x) else sums.outside
    return max(mass, UNDERFLOW * (sums.inside + sums.outside))


@inlined
def _edge(mesh: Mesh, upper: bool) -> tuple[Pointer, Pointer, int, float]:
    """The end panel, its outermost node, and the point from which the tail is a power law."""
    fields, numbers = panel(mesh, mesh.state[at.COUNT] - 1 if upper else 0)
    end = mesh.geometry[at.UPPER if upper else at.LOWER]
    origin = end if math.isfinite(end) else mesh.geometry[at.TARGET]
    return fields, numbers, at.NODES - 1 if upper else 0, origin


@kernel
def _tail_matters(mesh: Mesh, sums: Integrals, upper: bool) -> bool:
    if side_of(mesh, upper)[at.OUTCOME] == at.LEAKS:
        return False  # the mesh ends at the barrier, and what lies behind it never returns
    fields, _, node, origin = _edge(mesh, upper)
    x = fields[node]
    distance = x - mesh.geometry[at.TARGET]
    beyond = fields[at.DENSITY * at.NODES + node] * min(abs(x - origin), abs(distance))
    return bool(
        beyond > NEGLIGIBLE_TAIL * _regional_mass(mesh, sums, x)
        or beyond * abs(fields[at.ZETA * at.NODES + node]) > NEGLIGIBLE_TAIL * sums.zeta_size
        or beyond * distance * distance > ACCURACY / 100 * sums.second
    )


@kernel
def _remainder(mesh: Mesh, upper: bool, with_zeta: bool, power: int) -> float:
    """The integral beyond the last mark, where the integrand is a power law. It may be infinite."""
    fields, numbers, node, origin = _edge(mesh, upper)
    outer = inner = 0.0
    for k in (at.NODES - 1 - node, node):
        inner, outer = outer, fields[at.DENSITY * at.NODES + k]
        outer *= fields[at.ZETA * at.NODES + k] if with_zeta else 1.0
        for _ in range(power):
            outer *= fields[k] - mesh.geometry[at.TARGET]
    # Where drift and coupling vanish together, ζ is the rounding error of a difference.
    zeta, size = fields[at.ZETA * at.NODES + node], fields[at.F1 * at.NODES + node]
    if outer == 0.0 or (with_zeta and abs(zeta) < ACCURACY * abs(size)):
        return 0.0
    reach, edge = abs(fields[node] - origin), abs(numbers[at.RIGHT if upper else at.LEFT] - origin)
    stretch = math.log(reach / abs(fields[at.NODES - 1 - node] - origin))
    exponent = math.log(abs(outer / inner)) / stretch + 1.0
    if not exponent * math.copysign(1.0, stretch) < -1e-4:
        return math.copysign(math.inf, outer)
    beyond: float = outer * reach * math.exp(exponent * math.log(edge / reach)) / abs(exponent)
    return beyond


@kernel
def _with_remainder(mesh: Mesh, sums: Integrals, upper: bool) -> Integrals:
    fields, _, node, _ = _edge(mesh, upper)
    mass, inside = _remainder(mesh, upper, False, 0), _is_safe(mesh, fields[node])
    return Integrals(
        sums.top,
        sums.inside + (mass if inside else 0.0),
        sums.outside + (0.0 if inside else mass),
        sums.zeta + _remainder(mesh, upper, True, 0),
        sums.zeta_size,
        sums.first + _remainder(mesh, upper, False, 1),
        sums.second + _remainder(mesh, upper, False, 2),
    )


@inlined
def _last_modes(mesh: Mesh, values: Lanes) -> float:
    last = total(values * load(mesh.rule, at.LAST_MODE))
    size: float = abs(last) + abs(total(values * load(mesh.rule, at.NEXT_TO_LAST_MODE)))
    return size


@kernel
def _refine(mesh: Mesh, sums: Integrals, gain: float) -> bool:
    """Split every panel that is too coarse. Return whether there was one."""
    count = mesh.state[at.COUNT]
    for position in range(count - 1, -1, -1):
        fields, numbers = panel(mesh, position)
        slope, density = load(fields, at.SLOPE), load(fields, at.DENSITY)
        steepness, half = largest(abs(slope)), _half_width(numbers)
        mass = _regional_mass(mesh, sums, fields[at.X])
        coarse = _last_modes(mesh, slope) > RESOLUTION + 1e-9 * steepness
        if steepness > NEGLIGIBLE_LOG:
            # A narrow peak can hide between nodes, but cannot rise faster than the slope allows.
            highest = (
                numbers[at.LEVEL] + numbers[at.HIGHEST] + steepness * WIDEST_NODE_GAP - sums.top
            )
            coarse |= highest > math.log(mass / half) - NEGLIGIBLE_LOG
        coarse |= half * _last_modes(mesh, density) > RESOLUTION * mass
        zeta = density * load(fields, at.ZETA)
        # Where the drift is in proportion to the coupling, ζ = F' - F g'/g is all rounding error.
        noise = CANCELLATION * largest(density * (abs(load(fields, at.F1)) + abs(gain)))
        coarse |= half * (_last_modes(mesh, zeta) - noise) > RESOLUTION * sums.zeta_size
        if coarse and mesh.state[at.COUNT] < at.MAX_PANELS:
            split(mesh, position)
    return bool(mesh.state[at.COUNT] > count)


@kernel
def _rounding_matters(mesh: Mesh, sums: Integrals) -> bool:
    """Whether the climb between two wells was so long that their weights have lost their digits."""
    error = splat(0.0)
    for position in range(mesh.state[at.COUNT]):
        fields, numbers = panel(mesh, position)
        mass = load(fields, at.DENSITY) * (load(mesh.rule, at.WEIGHTS) * _half_width(numbers))
        error = fma(mass, numbers[at.VARIATION], error)
    return bool(ROUNDING * total(error) > ACCURACY * (sums.inside + sums.outside))


@kernel
def integrate_adaptively(mesh: Mesh, closure: Closure) -> tuple[int, Integrals]:
    """A status and the integrals."""
    while True:
        sums = integrate(mesh, closure)
        count = mesh.state[at.COUNT]
        if count + 2 > at.MAX_PANELS or not sums.inside + sums.outside > 0.0:
            return at.UNRESOLVED, sums
        whole = sums
        lower_matters, upper_matters = (
            _tail_matters(mesh, sums, False),
            _tail_matters(mesh, sums, True),
        )
        for upper, matters in ((False, lower_matters), (True, upper_matters)):
            if matters and exhausted(mesh, upper):
                whole = _with_remainder(mesh, whole, upper)
            elif matters:
                extend(mesh, upper)
        if mesh.state[at.COUNT] > count:
            continue
        if math.isinf(whole.inside + whole.outside):
            return at.NOT_NORMALISABLE, whole
        if not _refine(mesh, sums, closure.gain):
            return (at.UNRESOLVED if _rounding_matters(mesh, sums) else at.OK), whole
