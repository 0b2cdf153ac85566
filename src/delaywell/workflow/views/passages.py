"""The table of all first passages, and the part of it that each entry's figure draws."""

from pathlib import PurePosixPath
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from delaywell.model.points import AXES
from delaywell.results.columns import POINT_COLUMNS, PREFIX, column_of, point_columns
from delaywell.results.passage import PASSAGE_COLUMNS
from delaywell.results.storage import table_of_rows
from delaywell.workflow.job import Job
from delaywell.workflow.names import passage_file
from delaywell.workflow.specs import FigureSpec, TableSpec

COLUMNS = (
    {"name": "string"}
    | POINT_COLUMNS
    | {"shift": "double", "status": "string"}
    | PASSAGE_COLUMNS
    | {"warning": "string", "calculus": "string"}
)


def _column(parameter: str) -> str:
    """As in the regime table, unless this table has a column of that name too."""
    clashes = parameter.replace(PREFIX, "") in COLUMNS
    return PREFIX + parameter if clashes else column_of(parameter)


def table(job: Job[TableSpec]) -> Any:
    """A row for each point and time. A swept parameter is null in the rows of other entries."""
    rows, columns = [], dict(COLUMNS)
    for grid, request in zip(job.spec.grids, job.spec.requests, strict=True):
        for point in grid.points():
            stored = job.read(file := passage_file(point, request), "first_passage")
            swept = {_column(it): grid.parameter_at(point, it) for it in grid.parameters or {}}
            labels = {name: values[0] for name, values in point_columns([point]).items()}
            labels |= {"name": grid.study, "point": PurePosixPath(file).stem}
            labels["shift"] = point.shift if isinstance(point.shift, float) else None
            shared = stored.results["rows"][0] | labels | swept
            rows += [shared | row for row in stored.table.to_pylist()]
            columns |= dict.fromkeys(swept, "double")
    return table_of_rows(rows, columns)


def view(job: Job[FigureSpec]) -> tuple[Any, dict[str, Any]]:
    """Its notes have the axes that vary, from the one that changes slowest to the fastest."""
    entry, whole = dict(job.spec.settings or {}), job.read(job.spec.files[0]).table
    axes = {_column(name): values for name, values in sorted(entry["parameters"].items())}
    own = whole.filter(pc.equal(whole["name"], pa.scalar(entry["name"])))
    own = own.select([*COLUMNS, *axes])
    axes |= {axis: entry[axis] or [] for axis in AXES}
    outcomes = {row["point"]: row for row in own.select(["point", "status", "warning"]).to_pylist()}
    return own, {
        "title": entry["name"],
        "calculus": next(iter(filter(None, own["calculus"].to_pylist())), None),
        "axes": {name: values for name, values in axes.items() if len(values) > 1},
        "rows": [row for row in outcomes.values() if row["warning"]],
    }
