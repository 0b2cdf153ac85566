"""Apply methods to the points of a grid, and return the rows of the regime table.

`dw.sweep` and the workflow's jobs both run through here. A point that fails gets its cause as its
`status`, and the rest go on. The closures have a compiled function that solves many points in one
call, which is used where it can take them all.
"""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from delaywell.errors import DelaywellError
from delaywell.lazy import resolve
from delaywell.methods import METHODS, Method
from delaywell.model.points import AXES, Grid, Point, build_dynamics
from delaywell.model.scalar import Model
from delaywell.model.system import System
from delaywell.progress import Advance, progress_bar
from delaywell.results.columns import columns_of, point_columns, point_row, swept_at
from delaywell.results.density import calculus_of
from delaywell.results.result import Result
from delaywell.results.storage import table_of, table_of_rows
from delaywell.theory.validity import theory_warnings

Log = Callable[[str], object]
Options = Callable[[Method, Point], dict[str, Any]]  # a method's arguments at a point


def attempt(
    model: Model | System, point: Point, method: Method, log: Log, **options: Any
) -> tuple[dict[str, Any], Result | None]:
    """The point's row for this method, and its result if there is one."""
    row = point_row(point, model) | {"method": method.name}
    try:
        result = method.run(point.problem(model), **options)
    except DelaywellError as error:
        log(f"{point.name}, {method.name}: {error}")
        return row | {"status": error.cause}, None
    # The column `shift` holds one number, so a system's stays null.
    return row | result.table_row() | ({} if isinstance(model, Model) else {"shift": None}), result


def solve_grid(
    grid: Grid,
    log: Log,
    start: int = 0,
    stop: int | None = None,
    progress: bool | None = False,
    options: Options = lambda method, point: {},
) -> Any:
    """An Arrow table of the regime table's columns, by method and then by point."""
    model, points = build_dynamics(grid.definition), grid.points(start, stop)
    tables: dict[str, list[Any]] = {name: [] for name in grid.methods}
    count = len(range(len(grid))[start:stop])
    cost = f"Solving {count:,} points by {', '.join(tables)}"

    def rows_by(method: Method, alike: Sequence[Point], advance: Advance) -> Any:
        swept = swept_at(grid, alike[0])
        if isinstance(model, Model) and _solves_at_once(model, alike, method):
            columns = _solve_at_once(model, alike, method)
            columns |= {column: [value] * len(alike) for column, value in swept.items()}
            advance(len(alike))
            return table_of(columns, columns_of(grid))
        rows = []
        for point in alike:
            rows.append(attempt(model, point, method, log, **options(method, point))[0] | swept)
            advance(1)
        return table_of_rows(rows, columns_of(grid))

    with progress_bar(progress, cost, count * len(tables), "densities") as advance:
        for _, group in groupby(points, lambda point: (point.changes, point.filter)):
            alike = list(group)  # in their parameters
            for name, of_method in tables.items():
                of_method.append(rows_by(METHODS[name], alike, advance))
    return pa.concat_tables([table for of_method in tables.values() for table in of_method])


def _solves_at_once(model: Model, points: Sequence[Point], method: Method) -> bool:
    """The fast function finds out by itself where aτ is too large, but knows no other limit."""
    if method.many is None:
        return False
    probes = {(point.s_cor > 0, point.gain < 0): point for point in points}.values()
    try:
        return not any(
            method.refusal(p.problem(model).with_values({"control.delay": 0})) for p in probes
        )
    except DelaywellError:
        return False


def _solve_at_once(model: Model, points: Sequence[Point], method: Method) -> dict[str, Any]:
    problem, calculus = points[0].problem(model), points[0].calculus
    model = problem.model
    settings: Any = [[getattr(point, axis) for point in points] for axis in AXES]
    solve = resolve(method.many or "")
    found: dict[str, Any] = solve(model, *settings, calculus=calculus, **method.options).columns()
    given = np.array([{"target": model.target, "cancel": np.nan}.get(s, s) for s in settings[-1]])
    found["shift"] = np.where(np.isnan(given), found["shift"], given)
    cautions: Sequence[str | None] = [None] * len(points)
    if method.approximate:
        reading: dict[str, Any] = {"closed": method.closed, "calculus": calculus}
        cautions = theory_warnings(model, *settings, **reading)
    found["warning"] = [
        " ".join(filter(None, texts)) or None if status == "ok" else None
        for status, *texts in zip(found["status"], found["warning"], cautions, strict=True)
    ]
    kinds = {point.s_cor > 0: point.s_cor for point in points}  # white and coloured
    read = {
        k: calculus_of(method.name, problem.with_values({"noise.s_cor": s}))
        for k, s in kinds.items()
    }
    found["calculus"] = [read[point.s_cor > 0] for point in points]
    return found | point_columns(points) | {"method": [method.name] * len(points)}
