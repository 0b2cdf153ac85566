"""Panels that cover the density: split where it is sharp, extended where its tails are long."""

from delaywell.native.compiler import inlined, kernel
from delaywell.native.elementary import log
from delaywell.native.lanes import Pointer, fma, offset, store
from delaywell.theory.closure.kernel import layout as at
from delaywell.theory.closure.kernel.closure import fields_of, load, sample_model
from delaywell.theory.closure.kernel.ends import side_of, survey_end
from delaywell.theory.closure.kernel.layout import Closure, Mesh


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
    """Whether the mesh has reached the last mark on this side, or the brink."""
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
    survey_end(mesh, white, False)
    survey_end(mesh, white, True)
    marks, below, above = offset(mesh.geometry, at.MARKS), side_of(mesh, False), side_of(mesh, True)
    lower = max(min(below[at.LEAST_REACH], white.shift), below[at.MOST_REACH])
    upper = max(above[at.LEAST_REACH], white.shift)
    first = 0
    while marks[first + 1] <= lower:
        first += 1
    mesh.state[at.COUNT], mesh.state[at.FIRST_MARK], mesh.state[at.LAST_MARK] = 0, first, first
    while marks[mesh.state[at.LAST_MARK]] < upper and not exhausted(mesh, True):
        extend(mesh, True)
