"""A study's regimes and risks over its grid, and where simulation agrees."""

from typing import Any

import numpy as np

from delaywell.model.points import AXES
from delaywell.results.storage import table_of
from delaywell.workflow.job import Job
from delaywell.workflow.solved import grid_rows
from delaywell.workflow.specs import FigureSpec


def view(job: Job[FigureSpec]) -> tuple[Any, dict[str, Any]]:
    (grid,) = job.spec.grids
    rows = grid_rows(job, grid).to_pandas()
    method = next(m for m in ("full", "m2", "joint", *grid.methods) if m in grid.methods)
    table = rows[rows.method == method].reset_index(drop=True)
    table = table[
        ["point", *AXES[:-1], "shift_mode", "shift", "method", "status", "regime", "risk"]
    ]
    if "rare" in grid.methods:
        rare = rows[rows.method == "rare"].reset_index(drop=True)
        table = table.assign(risk=rare.risk, risk_stderr=rare.risk_stderr)
    if grid.simulated:
        simulated = rows[rows.method == "mc"].reset_index(drop=True)
        for name in ("status", "regime", "risk", "risk_stderr"):
            table[f"simulated_{name}"] = simulated[name]
        table["agreement"] = np.select(
            [
                table.regime.isna() | simulated.regime.isna(),
                simulated.regime == "undecided",
                table.regime == simulated.regime,
            ],
            ["no result", "undecided", "agrees"],
            "differs",
        )
    risk_by = "rare" if "rare" in grid.methods else method
    axes = {axis: getattr(grid, axis) for axis in AXES}
    return table_of(table), {
        "title": grid.study,
        "axes": axes,
        "method": method,
        "risk_by": risk_by,
    }
