"""Predicted densities as curves, and simulated ones as points, in panels."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from delaywell.arrays import Array
from delaywell.errors import DelaywellError
from delaywell.methods import METHODS
from delaywell.model.points import AXES, Point
from delaywell.model.scalar import Model
from delaywell.results.columns import POINT_COLUMNS, column_of, swept_at
from delaywell.results.curves import cumulative, quantiles
from delaywell.results.storage import table_of
from delaywell.workflow.job import Job
from delaywell.workflow.names import solvers_of
from delaywell.workflow.point_results import PointResults
from delaywell.workflow.specs import FigureSpec

COLUMNS = (
    {"panel": "int64"}
    | POINT_COLUMNS
    | {"shift": "double", "method": "string", "status": "string"}
    | dict.fromkeys(("x", "pdf", "pdf_stderr"), "double")
)
CURVE_POINTS = 401
VISIBLE = 1e-3  # of a density's height
DRAWN_BINS = 40  # of a histogram, about; more would overlap


def _series(label: dict[str, Any], **columns: Array) -> Any:
    count = len(columns.get("x", [None]))
    swept = dict.fromkeys(label.get("swept", ()), "double")
    labels = {name: [value] * count for name, value in label.items() if name in COLUMNS | swept}
    return table_of(labels | columns, COLUMNS | swept)


def curve(label: dict[str, Any], x: Array, pdf: Array, span: tuple[float, float]) -> Any:
    """On even points, and on its own percentiles in case the density is narrow."""
    percentiles = np.interp(np.linspace(0.005, 0.995, 100), cumulative(x, pdf), x)
    at = np.sort(np.append(np.linspace(*span, CURVE_POINTS), percentiles))
    at = at[(at >= span[0]) & (at <= span[1])]
    return _series(label, x=at, pdf=np.interp(at, x, pdf, left=0.0, right=0.0))


def dots(
    label: dict[str, Any], edges: Array, pdf: Array, stderr: Array, span: tuple[float, float]
) -> Any:
    centres = (edges[1:] + edges[:-1]) / 2
    shown = np.flatnonzero((centres >= span[0]) & (centres <= span[1]))
    shown = shown[:: max(1, round(len(shown) / DRAWN_BINS))]
    return _series(label, x=centres[shown], pdf=pdf[shown], pdf_stderr=stderr[shown])


def span_of(densities: list[tuple[Array, Array]], edges: list[Array]) -> tuple[float, float]:
    """Where some density is high enough to see. The closure's tails outlast the bins, if any."""
    ends = []
    for x, pdf in densities:
        # The very ends are left out, since a density may be infinite there.
        bulk = quantiles(x, pdf, 0.05)
        height = np.interp(np.clip(x, *bulk), x, pdf).max()
        visible = x[pdf > VISIBLE * height]
        margin = 0.05 * (visible[-1] - visible[0])
        ends += [max(visible[0] - margin, x[0]), min(visible[-1] + margin, x[-1])]
    binned = [end for bins in edges for end in bins[[0, -1]]]
    ends, binned = ends or binned or [0.0, 1.0], binned or ends or [0.0, 1.0]
    lower, upper = max(min(ends), min(binned)), min(max(ends), max(binned))
    digits = 2 - int(np.floor(np.log10(abs(upper - lower))))
    return round(float(lower), digits), round(float(upper), digits)


def view(job: Job[FigureSpec]) -> tuple[Any, dict[str, Any]]:
    series, methods = job.spec.series, job.spec.methods
    panels: dict[Any, list[PointResults]] = {}
    for grid in job.spec.grids:
        for point in grid.points():
            key = tuple(v for k, v in vars(point).items() if k in AXES and k != series)
            key += tuple(swept_at(grid, point).values())
            panels.setdefault(key, []).append(PointResults(job, grid, point))
    everyone = [solved for members in panels.values() for solved in members]
    span = span_of(
        [solved.density(m) for solved in everyone for m in solvers_of(methods) if solved.has(m)],
        [solved.histogram()[0] for solved in everyone if solved.has("mc")],
    )
    # Rare events are drawn as far as they were followed, on a logarithmic scale.
    if tails := [solved.histogram("rare")[0] for solved in everyone if solved.has("rare")]:
        span = min(edges[0] for edges in tails), max(edges[-1] for edges in tails)
    first = job.spec.grids[0]
    swept = [column_of(name) for name in first.parameters or {}]
    tables = []
    for panel, members in enumerate(panels.values()):
        for solved in members:
            for method in (m for m in solved.rows if m in (*methods, "mc")):
                label = solved.rows[method] | {"panel": panel, "swept": swept}
                if not solved.has(method):
                    tables.append(_series(label))
                elif METHODS[method].sampled:
                    tables.append(dots(label, *solved.histogram(method), span))
                else:
                    tables.append(curve(label, *solved.density(method), span))
    model = Model(**first.definition)
    calculi = (row.get("calculus") for solved in everyone for row in solved.rows.values())
    return pa.concat_tables(tables), {
        "series": series,
        # A figure of somebody else's has its title in its caption.
        "title": None if job.spec.chosen else first.study,
        "variable": model.variable,
        "calculus": next(filter(None, calculi), None),
        "swept": swept,
        "places": [_places(model, members[0].point) for members in panels.values()],
        "is_basin": model.safe is None,
    }


def _places(model: Model, point: Point) -> dict[str, Any]:
    """The target and the safe interval, which move with the parameters and may not exist."""
    places: dict[str, Any] = {"target": None, "safe": (None, None)}
    with suppress(DelaywellError):
        problem = point.problem(model)
        places["target"] = problem.model.target
        places["safe"] = problem.safe
    return places
