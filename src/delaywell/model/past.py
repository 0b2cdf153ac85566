"""The delayed terms in a set of formulas, and whether they let an equilibrium be stable."""

import ast
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from delaywell.errors import InputError
from delaywell.model.expression import LAG_MARK, TIME, constant, fold, reading
from delaywell.model.formulas import Array
from delaywell.model.minima import fastest_rate

MAX_DELAYS = 4
MAX_FREQUENCIES = 100_000


class Lag(NamedTuple):
    """The past of one variable. `variable` and `delay` are places in their lists."""

    name: str
    variable: int
    delay: int


@dataclass(frozen=True)
class Past:
    delays: tuple[float, ...]
    lags: tuple[Lag, ...]
    names: Mapping[str, str]  # for each term as it is spelled: a lag's name, or else the variable's

    def named(self, tree: ast.expr) -> ast.expr:
        """With a name in the place of each delayed term, so that no delay is in the code."""
        names = self.names

        class Namer(ast.NodeTransformer):
            def visit_Call(self, call: ast.Call) -> ast.AST:
                name = names.get(ast.unparse(call))
                return ast.Name(name) if name else self.generic_visit(call)

        renamed: ast.expr = Namer().visit(tree)
        return renamed


def past_of(
    trees: Iterable[ast.expr], variables: Sequence[str], parameters: Mapping[str, float]
) -> Past:
    """Delays are told apart by their spelling, so new values keep the structure. Zero is none."""
    delays: dict[str, float] = {}
    lags: dict[str, Lag] = {}
    names: dict[str, str] = {}
    for node in (node for tree in trees for node in ast.walk(tree)):
        match node:
            case ast.Call(
                func=ast.Name(id=state), args=[ast.BinOp(left=ast.Name(id=time), right=delay)]
            ) if state in variables and time == TIME:
                term = ast.unparse(node)
                with reading(term, "The term"):
                    if (value := fold(constant(delay, parameters), {})) < 0:
                        raise InputError(
                            f"has the delay {value:g}, so it lies ahead. Give 0 or more."
                        )
                if value:
                    delays[ast.unparse(delay)] = value
                    place = list(delays).index(ast.unparse(delay))
                    lags[term] = Lag(f"{state}{LAG_MARK}{place}", variables.index(state), place)
                names[term] = lags[term].name if value else state
    if len(delays) > MAX_DELAYS:
        raise InputError(
            f"The formulas have {len(delays)} delays ({', '.join(delays)}). "
            f"The limit is {MAX_DELAYS}: use fewer."
        )
    return Past(tuple(delays.values()), tuple(lags.values()), names)


def is_stable(slopes: Array, past: Past) -> bool:
    """Whether dy/dt = A y + Σ B y(t - delay) decays. `slopes` holds A, then a column for each lag.

    The roots of det(λ - A - Σ B exp(-λ delay)) with a positive real part lie within some R of 0.
    Divided by (λ + R)ⁿ, it tends to 1, and it winds about 0 along the imaginary axis if any do.
    """
    size = len(slopes)
    matrices = np.zeros((1 + len(past.delays), size, size))
    matrices[0] = slopes[:, :size]
    for column, lag in zip(slopes.T[size:], past.lags, strict=True):
        matrices[1 + lag.delay, :, lag.variable] = column
    if not np.isfinite(matrices).all() or not matrices[1:].any():
        return True  # the linear part decides nothing that the frozen drift did not
    reach = float(fastest_rate(np.abs(matrices).sum(axis=0))) or 1.0
    count = int(min(2000 + 100 * reach * max(past.delays), MAX_FREQUENCIES))
    spans = np.linspace(0, 2, count), np.geomspace(1e-9, 100, 2000)
    points = 1j * reach * np.sort(np.concatenate(spans))
    phases = np.exp(-np.outer(points, [0, *past.delays]))
    characteristic = points[:, None, None] * np.eye(size) - np.tensordot(phases, matrices, 1)
    angles = np.unwrap(np.angle(np.linalg.det(characteristic / (points + reach)[:, None, None])))
    return bool(abs(angles[-1] - angles[0]) < np.pi / 2)
