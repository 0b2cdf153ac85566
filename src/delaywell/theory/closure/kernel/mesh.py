"""The panels that cover the density: split where it is sharp, extended where its tails are long.

A density that has fallen to nothing can rise again further out. So before any quadrature, the slope
of the white-noise density is read at every mark of both tails. With d the distance from the target
(at an open end) or from the end (at a zero of the coupling), p d is the mass per unit of log d.

- Where p d grows towards the end, the mesh must reach past that mark.
- If it still grows at the last mark, there is no stationary density. A zero absorbs the state.
  Towards an open end the state leaks, and the mesh stops at the barrier, where p d is least.

That is the test n ≥ 0 of `analysis.boundaries`. It is repeated here because the mesh needs its
result for every problem of a sweep, at a cost of microseconds and not of milliseconds.
"""

import math

from delaywell.native.compiler import inlined, kernel
from delaywell.native.elementary import log
from delaywell.native.lanes import Pointer, fma, offset, store
from delaywell.theory.closure.kernel import layout as at
from delaywell.theory.closure.kernel.closure import fields_of, load, sample_model, splat
from delaywell.theory.closure.kernel.layout import Closure, Mesh

# On d log(p d) / d log d. Slower growth may be rounding, and is left to the quadrature.
LEAST_GROWTH = 1e-6


@inlined
def side_of(mesh: Mesh, upper: bool) -> Pointer:
    """The numbers that `classify_end` found for this side."""
    return offset(mesh.numbers, (at.MAX_PANELS + upper) * at.NUMBERS)


@inlined
def _grows(
    mesh: Mesh, white: Closure, end: float, x: float, drift: float, g: float, g1: float
) -> bool:
    """Whether p d grows towards the end, at the point x."""
    force = drift - white.gain * (x - white.shift)
    slope = (white.strength * force / g - white.g_power * g1) / g
    if math.isinf(end):
        return bool(1 + (x - mesh.geometry[at.TARGET]) * slope > LEAST_GROWTH)
    return bool(1 + (x - end) * slope < -LEAST_GROWTH)


@kernel
def _barrier(mesh: Mesh, white: Closure, end: float, falling: float, growing: float) -> float:
    """Where p d is least between two marks, by bisection."""
    fields = fields_of(mesh, at.PROBE)
    for _ in range(30):
        x = (falling + growing) / 2
        sample_model(mesh, fields, splat(x))
        drift, g, g1 = fields[at.F0 * at.NODES], fields[at.G0 * at.NODES], fields[at.G1 * at.NODES]
        if _grows(mesh, white, end, x, drift, g, g1):
            growing = x
        else:
            falling = x
    return growing


@kernel
def classify_end(mesh: Mesh, white: Closure, upper: bool) -> None:
    """Fill in the side's LEAST_REACH, MOST_REACH and OUTCOME."""
    geometry, side = mesh.geometry, side_of(mesh, upper)
    count, marks = int(geometry[at.MARK_COUNT]), offset(geometry, at.MARKS)
    last, outwards = (count - 1, 1) if upper else (0, -1)
    end = geometry[at.UPPER if upper else at.LOWER]
    side[at.LEAST_REACH] = geometry[at.CORE_UPPER if upper else at.CORE_LOWER]
    side[at.MOST_REACH], side[at.OUTCOME] = marks[last], at.KEPT
    if math.isfinite(end) and math.isnan(geometry[at.UPPER_DRIFT if upper else at.LOWER_DRIFT]):
        return  # a wall, whose cut is judged afterwards
    k = last
    while (marks[k] - geometry[at.WELL]) * outwards > 0:
        drift, g, g1 = marks[k + count], marks[k + 2 * count], marks[k + 3 * count]
        grows = _grows(mesh, white, end, marks[k], drift, g, g1)
        if side[at.OUTCOME] == at.LOST:
            if not grows:
                barrier = _barrier(mesh, white, end, marks[k], marks[k + outwards])
                side[at.LEAST_REACH] = side[at.MOST_REACH] = barrier
                side[at.OUTCOME] = at.LEAKS
                return
        elif grows and k == last:
            side[at.OUTCOME] = at.LOST
            if math.isfinite(end):
                return
        elif grows:
            if (marks[k + outwards] - side[at.LEAST_REACH]) * outwards > 0:
                side[at.LEAST_REACH] = marks[k + outwards]
            return
        k -= outwards


@inlined
def panel(mesh: Mesh, position: int) -> tuple[Pointer, Pointer]:
    """The vectors and the numbers of the panel at this position from the left."""
    slot = mesh.state[at.ORDER + position]
    return fields_of(mesh, slot), offset(mesh.numbers, slot * at.NUMBERS)


@kernel
def _place(mesh: Mesh, position: int, left: float, right: float) -> None:
    fields, numbers = panel(mesh, position)
    numbers[at.LEFT], numbers[at.RIGHT] = left, right
    nodes = fma(load(mesh.rule, at.ABSCISSAE), (right - left) / 2, (right + left) / 2)
    sample_model(mesh, fields, nodes)
    g = load(fields, at.G0)
    inverse = 1.0 / g
    store(fields, at.INVERSE_G2, inverse * inverse)
    store(fields, at.G_RATE, load(fields, at.G1) * inverse)
    store(fields, at.LOG_G, log(abs(g)))


@kernel
def _insert(mesh: Mesh, position: int, left: float, right: float) -> None:
    count = mesh.state[at.COUNT]
    for later in range(count, position, -1):
        mesh.state[at.ORDER + later] = mesh.state[at.ORDER + later - 1]
    mesh.state[at.ORDER + position] = count
    mesh.state[at.COUNT] = count + 1
    _place(mesh, position, left, right)


@inlined
def split(mesh: Mesh, position: int) -> None:
    _, numbers = panel(mesh, position)
    left, right = numbers[at.LEFT], numbers[at.RIGHT]
    _place(mesh, position, left, (left + right) / 2)
    _insert(mesh, position + 1, (left + right) / 2, right)


@inlined
def exhausted(mesh: Mesh, upper: bool) -> bool:
    """Whether the mesh has reached the last mark on this side, or the barrier."""
    marks, limit = offset(mesh.geometry, at.MARKS), side_of(mesh, upper)[at.MOST_REACH]
    if upper:
        return bool(marks[mesh.state[at.LAST_MARK]] >= limit)
    return bool(marks[mesh.state[at.FIRST_MARK]] <= limit)


@kernel
def extend(mesh: Mesh, upper: bool) -> None:
    marks = offset(mesh.geometry, at.MARKS)
    if upper:
        mark, position = mesh.state[at.LAST_MARK], mesh.state[at.COUNT]
        mesh.state[at.LAST_MARK] = mark + 1
    else:
        mark, position = mesh.state[at.FIRST_MARK] - 1, 0
        mesh.state[at.FIRST_MARK] = mark
    left = max(marks[mark], side_of(mesh, False)[at.MOST_REACH])
    _insert(mesh, position, left, min(marks[mark + 1], side_of(mesh, True)[at.MOST_REACH]))


@kernel
def reset(mesh: Mesh, white: Closure) -> None:
    """Cover every well and the shift. No problem inherits the mesh of the one before it."""
    classify_end(mesh, white, False)
    classify_end(mesh, white, True)
    marks, below, above = offset(mesh.geometry, at.MARKS), side_of(mesh, False), side_of(mesh, True)
    lower = max(min(below[at.LEAST_REACH], white.shift), below[at.MOST_REACH])
    upper = max(above[at.LEAST_REACH], white.shift)
    first = 0
    while marks[first + 1] <= lower:
        first += 1
    mesh.state[at.COUNT], mesh.state[at.FIRST_MARK], mesh.state[at.LAST_MARK] = 0, first, first
    while marks[mesh.state[at.LAST_MARK]] < upper and not exhausted(mesh, True):
        extend(mesh, True)
