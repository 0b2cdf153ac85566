"""Peaks and inflection points, as sign changes of the closed-form p'/p and p''/p.

Signs are read at the quadrature's nodes, and each change is refined to a root. Two roots can lie
between neighbouring nodes, so a local minimum of the size that comes near to zero is searched too.
"""

from delaywell.native.compiler import inlined, kernel
from delaywell.native.lanes import Pointer, fma, store
from delaywell.theory.closure.kernel import layout as at
from delaywell.theory.closure.kernel.closure import (
    fields_of,
    load,
    sample_model,
    slope_and_curvature,
)
from delaywell.theory.closure.kernel.layout import Closure, Mesh
from delaywell.theory.closure.kernel.mesh import panel

# The rows of the spare panel that hold a probe's p'/p and p''/p.
SLOPE, CURVATURE = at.SLOPE, at.DENSITY
# A dip can reach zero between samples only if it is within this many of its own depths of zero.
# For a parabola through even samples an eighth would do. The rest allows for uneven ones.
DIP_REACH = 8.0


@kernel
def _probe(mesh: Mesh, closure: Closure, left: float, right: float) -> Pointer:
    """Sample a whole vector of evenly spaced points from `left` to `right`."""
    fields = fields_of(mesh, at.PROBE)
    sample_model(mesh, fields, fma(load(mesh.rule, at.EVEN_STEPS), right - left, left))
    slope, curvature = slope_and_curvature(fields, closure)
    store(fields, SLOPE, slope)
    store(fields, CURVATURE, curvature)
    return fields


@kernel
def _root(mesh: Mesh, closure: Closure, row: int, left: float, right: float, sign: float) -> float:
    """The zero between `left`, where the row has this sign, and `right`, where it has the other."""
    root: float = right
    for attempt in range(14):
        fields = _probe(mesh, closure, left, right)
        k = 1
        while k < at.NODES - 1 and fields[row * at.NODES + k] * sign > 0:
            k += 1
        before, after = fields[row * at.NODES + k - 1], fields[row * at.NODES + k]
        left, right = fields[k - 1], fields[k]
        if before * after >= 0:
            root = right
            break
        previous, root = root, left + (right - left) * before / (before - after)
        # Each round cuts the secant's error 200-fold.
        if abs(root - previous) < 1e-3 * (right - left) and attempt > 1:
            break
    return root


@inlined
def _may_dip(before: float, middle: float, after: float) -> bool:
    return before > middle <= after and middle < DIP_REACH * (max(before, after) - middle)


@kernel
def _dip(mesh: Mesh, closure: Closure, row: int, left: float, right: float, sign: float) -> float:
    """A point between two samples of one sign where the row has the other, or else `left`."""
    start = left
    for _ in range(16):
        fields = _probe(mesh, closure, left, right)
        first, k = row * at.NODES, 1
        for j in range(2, at.NODES - 1):
            if fields[first + j] * sign < fields[first + k] * sign:
                k = j
        lowest = fields[first + k] * sign
        if lowest < 0:
            found: float = fields[k]
            return found
        if lowest >= DIP_REACH * (
            max(fields[first + k - 1] * sign, fields[first + k + 1] * sign) - lowest
        ):
            break
        left, right = fields[k - 1], fields[k + 1]
    return start


@kernel
def _sign_changes(mesh: Mesh, closure: Closure, row: int, roots: Pointer) -> int:
    """Store the row's zeros in rising order, and count them. Of p'/p, only those at peaks.

    A density that climbs towards an end of its support has a peak at that end.
    """
    count, peaks_only = 0, row == SLOPE
    x0 = x1 = value0 = value1 = 0.0
    for position in range(mesh.state[at.COUNT]):
        fields, _ = panel(mesh, position)
        for k in range(at.NODES):
            x, value = fields[k], fields[row * at.NODES + k]
            if value == 0.0 or count + 3 > at.MAX_ROOTS:
                continue
            sign = 1.0 if value1 > 0 else -1.0
            if value1 == 0.0:
                if peaks_only and value < 0:
                    roots[count] = mesh.geometry[at.LOWER]
                    count += 1
            elif value * sign < 0:
                if sign > 0 or not peaks_only:
                    roots[count] = _root(mesh, closure, row, x1, x, sign)
                    count += 1
            elif _may_dip(value0 * sign, value1 * sign, value * sign):
                middle = _dip(mesh, closure, row, x0, x, sign)
                for left, right, side in ((x0, middle, sign), (middle, x, -sign)):
                    if middle != x0 and (side > 0 or not peaks_only):
                        roots[count] = _root(mesh, closure, row, left, right, side)
                        count += 1
            x0, value0, x1, value1 = x1, value1, x, value
    if peaks_only and value1 > 0:
        roots[count] = mesh.geometry[at.UPPER]
        count += 1
    return count


@kernel
def find_features(
    mesh: Mesh, closure: Closure, peaks: Pointer, inflections: Pointer
) -> tuple[int, int]:
    """The numbers of peaks and of inflection points. Overwrites the panels' slope and density."""
    for position in range(mesh.state[at.COUNT]):
        fields, _ = panel(mesh, position)
        slope, curvature = slope_and_curvature(fields, closure)
        store(fields, SLOPE, slope)
        store(fields, CURVATURE, curvature)
    return (
        _sign_changes(mesh, closure, SLOPE, peaks),
        _sign_changes(mesh, closure, CURVATURE, inflections),
    )
