"""A study's regimes, risks and escape rates over its grid, and where simulation agrees."""

from typing import Any

import numpy as np

from delaywell.model.points import is_system
from delaywell.results.columns import axes_of
from delaywell.results.storage import table_of
from delaywell.workflow.job import Job
from delaywell.workflow.names import solvers_of
from delaywell.workflow.point_results import grid_rows
from delaywell.workflow.specs import FigureSpec

FAVOURED = ("full", "m2", "joint")  # whose regimes are drawn: the first that the study has
SIMULATED = ["risk_stderr", "risk_bound", "escape_rate", "escape_rate_stderr", "escape_rate_bound"]


def _quantities(table: Any, of_system: bool) -> list[str]:
    """The columns to map. A rate replaces the regime or the risk where that is missing."""
    has_regime = not of_system and (table.regime.dropna() != "undecided").any()
    if "escape_rate" not in table or (table.escape_rate.isna().all() and not of_system):
        return ["regime", "risk"]
    if not has_regime:
        has_risk = table[["risk", "risk_bound"]].notna().any(axis=None)
        return ["risk", "escape_rate"] if has_risk else ["escape_rate"]
    return ["regime", "risk" if table.risk.notna().any() else "escape_rate"]


def view(job: Job[FigureSpec]) -> tuple[Any, dict[str, Any]]:
    (grid,) = job.spec.grids
    rows, axes = grid_rows(job, grid).to_pandas(), axes_of(grid)
    by_method = {name: of.reset_index(drop=True) for name, of in rows.groupby("method")}
    choices = *FAVOURED, *solvers_of(grid.methods), "mc", "rare"
    method = next(name for name in choices if name in by_method)
    risk_by = "rare" if "rare" in by_method else method

    settings = [axis for axis in axes if axis != "shift"]
    table = by_method[method][
        ["point", *settings, "shift_mode", "shift", "method", "status", "regime"]
    ].assign(risk=by_method[risk_by].risk)
    if risk_by in ("mc", "rare"):
        table[SIMULATED] = by_method[risk_by][SIMULATED]
    if grid.simulated and method != "mc":
        simulated = by_method["mc"]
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
    notes: dict[str, Any] = {
        "title": grid.study,
        "axes": axes,
        "method": method,
        "risk_by": risk_by,
    }
    notes["quantities"] = _quantities(table, is_system(grid.definition))
    return table_of(table), notes | {"calculus": next(iter(rows.calculus.dropna()), None)}
