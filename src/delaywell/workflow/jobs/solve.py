"""Fokker-Planck jobs: one point with its densities, or a chunk of a grid as rows alone."""

import sys
from typing import Any

import numpy as np
import pyarrow as pa

from delaywell.errors import DelaywellError
from delaywell.model.scalar import Model
from delaywell.model.validity import too_slow
from delaywell.results.columns import REGIME_COLUMNS, point_columns, point_row
from delaywell.results.density import Density
from delaywell.results.storage import table_of, table_of_rows
from delaywell.theory.closure.sweep import CANCEL, sweep
from delaywell.theory.solve import solve
from delaywell.workflow.job import Job
from delaywell.workflow.points import Point

FEATURES = ("shift", "regime", "peak", "risk", "moment", "iterations", "bracketed")
DENSITY_COLUMNS = {"method": "string", "x": "double", "pdf": "double"}


def _attempt(model: Model, point: Point, method: str) -> tuple[dict[str, Any], Density | None]:
    row = point_row(point, model.target) | {"method": method}
    row["warning"] = too_slow(model, point.s_cor, point.gain, point.delay)
    try:
        density = solve(model, point.noise, point.control, method)
    except DelaywellError as error:
        print(f"{point.name}, {method}: {error}", file=sys.stderr)
        return row | {"status": error.cause}, None
    return row | {"status": "ok"} | {name: getattr(density, name) for name in FEATURES}, density


def solve_point(job: Job) -> None:
    model, point = Model(**job.spec["definition"]), Point(**job.spec["point"])
    rows, tables = [], [table_of({}, DENSITY_COLUMNS)]
    for method in job.spec["methods"]:
        row, density = _attempt(model, point, method)
        if density:
            row |= {"peaks": density.peaks, "inflections": density.inflections}
            row |= {"mean": density.mean, "variance": density.variance}
            columns = {"method": [method] * len(density.x), "x": density.x, "pdf": density.pdf}
            tables.append(table_of(columns, DENSITY_COLUMNS))
        rows.append(row)
    job.write("fpe", pa.concat_tables(tables), {"rows": rows})


def solve_chunk(job: Job) -> None:
    (grid,) = job.grids
    model, points = Model(**grid.definition), list(grid.points(*job.spec["range"]))
    columns: dict[str, Any] = point_columns(points)
    columns["warning"] = [too_slow(model, p.s_cor, p.gain, p.delay) for p in points]
    words: dict[Any, Any] = {"target": model.target, "cancel": CANCEL}
    shifts = np.array([words.get(point.shift, point.shift) for point in points])
    tables = []
    for method in grid.methods:
        if method == "joint":
            tables.append(
                table_of_rows([_attempt(model, p, method)[0] for p in points], REGIME_COLUMNS)
            )
            continue
        sigma, s_cor, gain, delay = (columns[axis] for axis in ("sigma", "s_cor", "gain", "delay"))
        solved = sweep(model, sigma, s_cor, gain, delay, shifts, method)
        found = {name: solved.regime if name == "regime" else solved[name] for name in FEATURES}
        found["shift"] = np.where(np.isnan(shifts), found["shift"], shifts)
        labels = {"method": [method] * len(points), "status": solved.status}
        tables.append(table_of(columns | found | labels, REGIME_COLUMNS))
        print(f"{method}: {len(points)} points", file=sys.stderr)
    job.write("sweep", pa.concat_tables(tables))
