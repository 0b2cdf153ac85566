"""Stationary solves with their regime, over figure 3's grid, beside Algorithm 1 in NumPy."""

from itertools import product
from typing import Any

import numpy as np

import delaywell as dw
from benchmarks.measuring import header, in_turn, require, row, use_one_core
from benchmarks.peers.algorithm_1 import TOLERANCE, Solver
from delaywell.paper.config import Choices
from delaywell.paper.panels import axes
from delaywell.theory.closure.sweep import sweep

ACCURACY = 1e-6
GRID = np.array(
    [
        point
        for grid in axes(Choices())[3]
        for point in product(*(grid[axis] for axis in ("sigma", "s_cor", "gain", "delay")))
    ]
)


def plain(solver: Solver, points: Any) -> tuple[Any, Any]:
    moments, regimes = zip(*(solver(*point) for point in points.tolist()), strict=True)
    return np.array(moments), np.array(regimes)


def smallest_grid(truth: Any) -> Solver:
    for points in np.geomspace(64, 8192, 57).astype(int):
        for reach in (5, 10, 20, 40, 80, 160, 320):
            solver = Solver(points, reach)
            if all(
                np.abs(plain(solver, GRID[::skip])[0] - truth[::skip]).max() < ACCURACY
                for skip in (211, 1)
            ):
                return solver
    raise SystemExit("No grid is accurate enough.")


if __name__ == "__main__":
    use_one_core()
    truth, true_regimes = plain(Solver(16_001, 1e5), GRID)
    solver = smallest_grid(truth)
    ways = (
        lambda: plain(solver, GRID),
        lambda: (s := sweep(dw.BISTABLE, *GRID.T, 1.0, tol=TOLERANCE), s.regime),
    )
    (theirs, (moments, regimes)), (ours, solved) = in_turn(*ways)
    header("Solver", "By", "Solves a second", "Largest error in R", "Regimes wrong", "Ratio")
    for name, seconds, found, classes in (
        (f"NumPy, {len(solver.x)} points", theirs, moments, regimes),
        ("delaywell", ours, solved[0]["moment"], solved[1]),
    ):
        error, wrong = float(np.abs(found - truth).max()), (classes != true_regimes).sum()
        rate = f"{len(GRID) / seconds:,.0f}"
        row(name, rate, error, f"{wrong} of {len(GRID):,}", f"{theirs / seconds:.1f}×")
        require(error < ACCURACY, f"{name} is not accurate enough")
