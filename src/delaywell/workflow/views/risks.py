"""The risk by each method along one axis, with a panel for each grid."""

from typing import Any

import pyarrow as pa

from delaywell.model.points import AXES, is_system
from delaywell.results.columns import axes_of, varying_axes
from delaywell.workflow.job import Job
from delaywell.workflow.names import solvers_of
from delaywell.workflow.point_results import grid_rows
from delaywell.workflow.specs import FigureSpec

COLUMNS = [
    "point",
    "model",
    *AXES,
    "shift_mode",
    "method",
    "status",
    "risk",
    "risk_stderr",
    "calculus",
]
RATES = ["escape_rate", "escape_rate_stderr"]


def view(job: Job[FigureSpec]) -> tuple[Any, dict[str, Any]]:
    grids, axes = job.spec.grids, list(axes_of(job.spec.grids[0]))
    (axis,) = varying_axes(grids[0]) or axes[:1] or ["gain"]
    notes: dict[str, Any] = {"axis": axis, "title": None if grids[1:] else grids[0].study}
    if grids[0].parameters or grids[0].filter or is_system(grids[0].definition):
        notes["settings"] = [name for name in axes if name not in (axis, "shift")]
    # Without a solver there is no ratio to draw beneath the risk, so the rate takes its place.
    rates = [] if solvers_of(grids[0].methods) else RATES
    columns = list(dict.fromkeys([*COLUMNS, *axes, *rates]))
    tables = [grid_rows(job, grid).select(columns) for grid in grids]
    tables = [t.add_column(0, "panel", pa.repeat(panel, len(t))) for panel, t in enumerate(tables)]
    return pa.concat_tables(tables), notes
