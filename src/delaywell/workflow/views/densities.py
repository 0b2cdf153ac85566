"""Predicted densities as curves, and simulated ones as points, in panels."""

from typing import Any

import numpy as np
import pyarrow as pa

from delaywell.model.formulas import Array
from delaywell.model.scalar import Model
from delaywell.theory.density import cumulative, quantiles
from delaywell.workflow.job import Job
from delaywell.workflow.points import AXES
from delaywell.workflow.rows import POINT_COLUMNS
from delaywell.workflow.storage import table_of
from delaywell.workflow.tables import Solved

COLUMNS = (
    {"panel": "int64"}
    | POINT_COLUMNS
    | {"shift": "double", "method": "string", "status": "string"}
    | dict.fromkeys(("x", "pdf", "pdf_stderr"), "double")
)
CURVE_POINTS = 401
HIDDEN_TAIL = 2e-4
MOST_BINS = 60  # drawn in one panel; more would overlap


def _series(label: dict[str, Any], **columns: Array) -> Any:
    count = len(columns.get("x", [None]))
    labels = {name: [value] * count for name, value in label.items() if name in COLUMNS}
    return table_of(labels | columns, COLUMNS)


def curve(label: dict[str, Any], x: Array, pdf: Array, span: tuple[float, float]) -> Any:
    """On even points, and on its own percentiles in case the density is narrow."""
    percentiles = np.interp(np.linspace(0.005, 0.995, 100), cumulative(x, pdf), x)
    at = np.sort(np.append(np.linspace(*span, CURVE_POINTS), percentiles))
    at = at[(at >= span[0]) & (at <= span[1])]
    return _series(label, x=at, pdf=np.interp(at, x, pdf, left=0.0, right=0.0))


def dots(label: dict[str, Any], edges: Array, pdf: Array, stderr: Array) -> Any:
    every = slice(0, None, -(-len(pdf) // MOST_BINS))
    centres = (edges[1:] + edges[:-1]) / 2
    return _series(label, x=centres[every], pdf=pdf[every], pdf_stderr=stderr[every])


def span_of(densities: list[tuple[Array, Array]], edges: list[Array]) -> tuple[float, float]:
    """The bins, where there are any. The closure's tails can be far longer than the truth's."""
    ends = [end for bins in edges for end in bins[[0, -1]]]
    ends = ends or [end for x, pdf in densities for end in quantiles(x, pdf, HIDDEN_TAIL)]
    return min(ends, default=0.0), max(ends, default=1.0)


def notes(model: Model, series: str, title: str | None) -> dict[str, Any]:
    return {
        "target": model.target,
        "basin": model.landscape.basin,
        "series": series,
        "title": title,
    }


def view(job: Job) -> tuple[Any, dict[str, Any]]:
    series, methods = job.spec["series"], job.spec["methods"]
    panels: dict[Any, list[Solved]] = {}
    for grid in job.grids:
        for point in grid.points():
            key = tuple(v for k, v in vars(point).items() if k in AXES and k != series)
            panels.setdefault(key, []).append(Solved(job, grid, point))
    everyone = [solved for members in panels.values() for solved in members]
    span = span_of(
        [solved.density(m) for solved in everyone for m in methods if solved.has(m)],
        [solved.histogram()[0] for solved in everyone if solved.has("mc")],
    )
    tables = []
    for panel, members in enumerate(panels.values()):
        for solved in members:
            for method in (m for m in solved.rows if m in (*methods, "mc")):
                label = solved.rows[method] | {"panel": panel}
                if not solved.has(method):
                    tables.append(_series(label))
                elif method == "mc":
                    tables.append(dots(label, *solved.histogram()))
                else:
                    tables.append(curve(label, *solved.density(method), span))
    model = Model(**job.grids[0].definition)
    return pa.concat_tables(tables), notes(model, series, job.spec.get("title"))
