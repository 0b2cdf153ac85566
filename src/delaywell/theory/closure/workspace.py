"""The Python side of the compiled closure solver: its memory, its inputs, and its mesh read back.

The solver integrates on panels with a Gauss-Legendre rule. Panels begin at *marks*, which this
module places once for each model: on the equilibria, kinks and safe edges, and in geometric
progression towards each end of the support. `kernel/layout.py` describes the arrays.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from delaywell.analysis.landscape import COUPLING, DRIFT, End
from delaywell.arrays import Array
from delaywell.files import source_digest
from delaywell.model.scalar import Model
from delaywell.native.loader import Kernel, aligned, load_kernel
from delaywell.theory.closure.kernel import layout as at


@cache
def gauss_rule() -> tuple[Array, Array, Array]:
    """Nodes, weights, and the matrix from values at the nodes to Legendre coefficients.

    Built without BLAS or LAPACK, whose last bits depend on the CPU.
    """
    angles = (math.pi * (k + 0.75) / (at.NODES + 0.5) for k in range(at.NODES))
    nodes = np.array([round(-math.cos(angle), 6) for angle in angles])
    highest = np.eye(at.NODES + 1)[-1]
    for _ in range(5):
        slopes = legendre.legval(nodes, legendre.legder(highest))
        nodes = nodes - legendre.legval(nodes, highest) / slopes
    weights = 2 / ((1 - nodes * nodes) * slopes * slopes)
    modes = legendre.legvander(nodes, at.NODES - 1).T * weights
    return nodes, weights, modes * (np.arange(at.NODES) + 0.5)[:, None]


@cache
def _rule() -> Array:
    nodes, weights, modes = gauss_rule()
    integration = legendre.legval(nodes, legendre.legint(modes, lbnd=-1))
    steps = np.arange(at.NODES) / (at.NODES - 1)
    rows = np.vstack([nodes, weights, modes[-1], modes[-2], steps, integration]).ravel()
    rule = aligned(len(rows))
    rule[:] = rows
    return rule


def _tail_marks(model: Model, start: float, end: End, reflects: bool) -> list[float]:
    """Marks from the outermost equilibrium to an end, spaced so that a power law is resolved."""
    direction, room = math.copysign(1, end.position - start), abs(end.position - start)
    marks, reach = [], model.landscape.length / 2
    while reach < min(room / 2, 1e30 * model.landscape.length):
        marks.append(start + direction * reach)
        reach *= 2
    gap = room / 2
    # Formulas that vanish at an end lose their digits near it. At a wall they keep them.
    nearest = (1e-12 if reflects else 1e-8) * abs(end.position)
    least_gap = max(1e-30 * room, min(nearest, 1e-3 * room))
    while math.isfinite(room) and gap > least_gap:
        marks.append(end.position - direction * gap)
        gap /= 2.5
    usable = (np.abs(model.terms(marks)) < 1e140).all(axis=0)
    return marks[: max(1, int(np.append(usable, False).argmin()))]


def _core_end(marks: Array, end: End, reflects: bool, equilibrium: float, well: float) -> float:
    """How far down the mesh reaches in every problem, however small the density on the way.

    That is past the outermost equilibrium. Behind a barrier the density rises again, up to a wall.
    """
    if reflects or (equilibrium < well and end.kind in ("wall", "horizon")):
        return float(marks[0])
    return float(marks[marks < equilibrium][-1])


@lru_cache(maxsize=64)
def _geometry(model: Model) -> Array:
    landscape = model.landscape
    ends, walls = (landscape.lower, landscape.upper), model.noisy_walls
    # The mesh grows out of a point inside the support, so it steps off a well that is on a wall.
    home = landscape.well
    home += landscape.length / 2 * ((home == ends[0].position) - (home == ends[1].position))
    wells = [x for x in landscape.wells if ends[0].position < x < ends[1].position] or [home]
    equilibria = np.unique([home, *wells, *landscape.barriers])
    marks = np.sort(
        [
            *_tail_marks(model, equilibria[0], ends[0], walls[0]),
            *equilibria,
            *(equilibria[1:] + equilibria[:-1]) / 2,
            *_tail_marks(model, equilibria[-1], ends[1], walls[1]),
        ]
    )
    core = (
        _core_end(marks, ends[0], walls[0], equilibria[0], min(wells)),
        -_core_end(-marks[::-1], ends[1], walls[1], -equilibria[-1], -max(wells)),
    )
    # No panel may straddle a kink or a safe edge, and the mesh must reach past each edge.
    edges = [edge for edge in model.safe_interval if model.safe and marks[0] < edge < marks[-1]]
    marks = np.union1d(marks, [*edges, *(x for x in model.kinks if marks[0] < x < marks[-1])])
    for edge in edges:
        core = min(core[0], marks[marks < edge][-1]), max(core[1], marks[marks > edge][0])
    header = [model.target, home, *model.safe_interval, *(end.position for end in ends)]
    header += [*(end.drift for end in ends), *core, len(marks)]
    return np.concatenate([header, marks, *model.terms(marks)[[DRIFT, COUPLING, COUPLING + 1]]])


def _solver() -> Kernel:
    def build() -> Callable[..., Any]:
        from delaywell.theory.closure.kernel.fixed_point import solve_all

        return solve_all

    arguments = "int real* real* real* real* real* int* real* real* int real*"
    return load_kernel(source_digest("theory/closure/kernel/*.py"), arguments, build)


class Workspace:
    """The solver's memory. After `run` it holds the last problem's density and roots."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.roots = np.empty((2, at.MAX_ROOTS))
        self.fields = aligned((at.MAX_PANELS + 1) * at.FIELDS * at.NODES)
        self.numbers = np.empty((at.MAX_PANELS + 2, at.NUMBERS))
        self.state = np.empty(at.ORDER + at.MAX_PANELS, np.int64)

    def run(self, problems: Array) -> Array:
        """A row of `layout.OUTPUTS` for each row of inputs."""
        results = np.full((len(problems), at.OUTPUT_COUNT), np.nan)
        terms = self.model.terms
        mesh = self.fields, self.numbers, self.state, _rule(), _geometry(self.model)
        arguments = problems, results, self.roots, *mesh, terms.kernel.address, terms.parameters
        _solver()(len(problems), *arguments)
        return results

    def panels(self) -> tuple[Array, Array]:
        """The panels' edges, and the log of the unnormalised density at their nodes."""
        slots = self.state[at.ORDER : at.ORDER + self.state[at.COUNT]]
        fields, numbers = self.fields.reshape(-1, at.FIELDS, at.NODES)[slots], self.numbers[slots]
        exponent = fields[:, at.EXPONENT] + numbers[:, at.LEVEL, None]
        edges = np.append(numbers[:, at.LEFT], numbers[-1, at.RIGHT])
        return edges, exponent + np.log(fields[:, at.INVERSE_SHAPE])
