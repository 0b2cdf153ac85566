"""How far the mesh must reach, and whether the state is lost at an end of the support.

A density that has fallen to nothing can rise again further out. So before any quadrature, the slope
of the white-noise density is read at every mark of both tails. With d the distance from the target
(at an open end) or from the end (at a zero of the coupling), p d is the mass for each factor of d.

- Where p d grows towards the end, the mesh must reach past that mark.
- If it still grows at the last mark, there is no stationary density. A zero absorbs the state.
  Towards an open end the state leaks, and the mesh stops at the brink, where p d is least.
"""

import math

from delaywell.native.compiler import inlined, kernel
from delaywell.native.lanes import Pointer, offset
from delaywell.theory.closure.kernel import layout as at
from delaywell.theory.closure.kernel.closure import fields_of, sample_model, splat
from delaywell.theory.closure.kernel.layout import Closure, Mesh

# On d log(p d) / d log d. Slower growth may be rounding, and is left to the quadrature.
LEAST_GROWTH = 1e-6


@inlined
def side_of(mesh: Mesh, upper: bool) -> Pointer:
    """The numbers that `survey_end` found for this side."""
    return offset(mesh.numbers, (at.MAX_PANELS + upper) * at.NUMBERS)


@inlined
def _grows(
    mesh: Mesh, white: Closure, end: float, x: float, drift: float, g: float, g1: float
) -> bool:
    force = drift - white.gain * (x - white.shift)
    slope = (white.strength * force / g - white.g_power * g1) / g
    if math.isinf(end):
        return bool(1 + (x - mesh.geometry[at.TARGET]) * slope > LEAST_GROWTH)
    return bool(1 + (x - end) * slope < -LEAST_GROWTH)


@kernel
def _brink(mesh: Mesh, white: Closure, end: float, falling: float, growing: float) -> float:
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
def survey_end(mesh: Mesh, white: Closure, upper: bool) -> None:
    """Fill in the side's LEAST_REACH, MOST_REACH and FATE."""
    geometry, side = mesh.geometry, side_of(mesh, upper)
    count, marks = int(geometry[at.MARK_COUNT]), offset(geometry, at.MARKS)
    last, outwards = (count - 1, 1) if upper else (0, -1)
    end = geometry[at.UPPER if upper else at.LOWER]
    side[at.LEAST_REACH] = geometry[at.CORE_UPPER if upper else at.CORE_LOWER]
    side[at.MOST_REACH], side[at.FATE] = marks[last], at.KEPT
    if math.isfinite(end) and math.isnan(geometry[at.UPPER_DRIFT if upper else at.LOWER_DRIFT]):
        return  # a wall, whose cut is judged afterwards
    k = last
    while (marks[k] - geometry[at.WELL]) * outwards > 0:
        drift, g, g1 = marks[k + count], marks[k + 2 * count], marks[k + 3 * count]
        grows = _grows(mesh, white, end, marks[k], drift, g, g1)
        if side[at.FATE] == at.LOST:
            if not grows:
                brink = _brink(mesh, white, end, marks[k], marks[k + outwards])
                side[at.LEAST_REACH] = side[at.MOST_REACH] = brink
                side[at.FATE] = at.LEAKS
                return
        elif grows and k == last:
            side[at.FATE] = at.LOST
            if math.isfinite(end):
                return
        elif grows:
            if (marks[k + outwards] - side[at.LEAST_REACH]) * outwards > 0:
                side[at.LEAST_REACH] = marks[k + outwards]
            return
        k -= outwards
