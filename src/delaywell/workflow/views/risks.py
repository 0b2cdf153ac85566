"""The risk by each method along one axis, with a panel for each grid."""

from typing import Any

import pyarrow as pa

from delaywell.model.points import AXES
from delaywell.results.columns import axes_of, varying_axes
from delaywell.workflow.job import Job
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


def view(job: Job[FigureSpec]) -> tuple[Any, dict[str, Any]]:
    grids = job.spec.grids
    (axis,) = varying_axes(grids[0])
    columns = list(dict.fromkeys([*COLUMNS, *axes_of(grids[0])]))
    tables = [grid_rows(job, grid).select(columns) for grid in grids]
    tables = [t.add_column(0, "panel", pa.repeat(panel, len(t))) for panel, t in enumerate(tables)]
    return pa.concat_tables(tables), {"axis": axis, "title": None if grids[1:] else grids[0].study}
