"""Apply methods to the points of a grid. A point that fails gets its cause, and the rest go on."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from delaywell.errors import DelaywellError
from delaywell.lazy import resolve
from delaywell.methods import Method, solver_named
from delaywell.model.points import AXES, Grid, Point
from delaywell.model.scalar import Model
from delaywell.model.validity import theory_warnings
from delaywell.results.columns import REGIME_COLUMNS, point_columns, point_row
from delaywell.results.result import Result
from delaywell.results.storage import table_of, table_of_rows

Log = Callable[[str], object]


def attempt(
    model: Model, point: Point, method: Method, log: Log, **options: Any
) -> tuple[dict[str, Any], Result | None]:
    """The point's row for this method, and its result if there is one."""
    row = point_row(point, model.target) | {"method": method.name}
    try:
        result = method.run(point.problem(model), **options)
    except DelaywellError as error:
        log(f"{point.name}, {method.name}: {error}")
        return row | {"status": error.cause}, None
    return row | result.table_row(), result


def solve_grid(grid: Grid, log: Log, start: int = 0, stop: int | None = None) -> Any:
    """An Arrow table of the regime table's columns, by method and then by point."""
    methods = [solver_named(name) for name in grid.methods]
    model, points = Model(**grid.definition), list(grid.points(start, stop))
    return pa.concat_tables([_solve_points(model, points, method, log) for method in methods])


def _solve_points(model: Model, points: Sequence[Point], method: Method, log: Log) -> Any:
    if method.many is None:
        return table_of_rows([attempt(model, p, method, log)[0] for p in points], REGIME_COLUMNS)
    settings: Any = [[getattr(point, axis) for point in points] for axis in AXES]
    found = resolve(method.many)(model, *settings, **method.options).columns()
    given = np.array([{"target": model.target, "cancel": np.nan}.get(s, s) for s in settings[-1]])
    found["shift"] = np.where(np.isnan(given), found["shift"], given)
    doubts: Sequence[str | None] = [None] * len(points)
    if method.approximate:
        doubts = theory_warnings(model, *settings, closed=method.closed)  # type: ignore[misc]
    found["warning"] = [
        " ".join(filter(None, texts)) or None if status == "ok" else None
        for status, *texts in zip(found["status"], found["warning"], doubts, strict=True)
    ]
    labels = point_columns(points) | {"method": [method.name] * len(points)}
    return table_of(found | labels, REGIME_COLUMNS)
