"""How far halving the chosen step moves each simulated point of the paper.

An argument gives the number of paths.
"""

import sys

import numpy as np

import delaywell as dw
from benchmarks.measuring import header, row
from delaywell.paper.config import validated
from delaywell.paper.plan import plan_run

L1_LIMIT, RISK_LIMIT = 0.003, 0.01

if __name__ == "__main__":
    paths = int(sys.argv[1]) if sys.argv[1:] else 10**6
    plan, _ = plan_run(validated({}))
    points = {point: grid.definition for grid in plan.simulated for point in grid.points()}
    header("Halving the step", "Point", "dt", "L1", "Sampling alone", "Risk, %", "Its error, %")
    within = True
    for point, definition in points.items():
        posed = point.problem(dw.Model(**definition))
        problem = posed.model, posed.noise, posed.control
        whole = dw.simulate(*problem, paths=paths, seed=1)
        same = {name: getattr(whole, name) for name in ("burn_in", "duration", "edges")}
        half = dw.simulate(*problem, paths=paths, seed=2, dt=whole.dt / 2, **same)
        widths = np.diff(whole.edges)
        l1 = float(np.abs(whole.pdf - half.pdf) @ widths)
        noise = float(np.sqrt(2 / np.pi) * np.hypot(whole.stderr, half.stderr) @ widths)
        change = half.risk / whole.risk - 1
        error = float(np.hypot(whole.risk_stderr, half.risk_stderr) / whole.risk)
        row(point.name.rpartition("-")[0], whole.dt, l1, noise, 100 * change, 100 * error)
        within &= l1 < L1_LIMIT + noise and abs(change) < RISK_LIMIT + 3 * error
    sys.exit(0 if within else "The step is too long.")
