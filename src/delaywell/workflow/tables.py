"""Gather stored results into tables. Only files that the current config names are read."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from delaywell.model.formulas import Array
from delaywell.results.columns import POINT_COLUMNS, REGIME_COLUMNS
from delaywell.results.curves import l1_between, l1_distance, probability_between
from delaywell.results.storage import Stored, table_of, table_of_rows
from delaywell.workflow.job import Job
from delaywell.workflow.points import Grid, Point


def _doubles(names: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), "double")


STUDY = {"study": "string"}
ACCURACY_COLUMNS = (
    STUDY
    | {"point": "string", "method": "string"}
    | _doubles("l1 l1_stderr peak_error peak_error_stderr risk_error risk_error_stderr")
)
BUDGET_COLUMNS = (
    STUDY
    | POINT_COLUMNS
    | {"source": "string"}
    | _doubles(
        "l1 l1_stderr risk_error risk_error_stderr relative_risk_error relative_risk_error_stderr"
    )
)
SUMMARY_COLUMNS = {
    "design": dict.fromkeys(("name", "model", "status", "shift_mode"), "string")
    | {"met": "bool"}
    | _doubles("sigma s_cor delay max_risk theory_gain gain gain_stderr shift predicted_risk")
    | _doubles("risk risk_stderr escape_rate escape_rate_stderr escape_rate_bound")
    | {"message": "string"},
    "evolution": {"name": "string", "method": "string"} | _doubles("time moment l1 l1_stderr"),
    "system": dict.fromkeys(("name", "equation", "status", "quantity"), "string")
    | _doubles("value value_stderr"),
}


class Solved:
    """A point's stored results: a row for each method, and the densities."""

    def __init__(self, job: Job, grid: Grid, point: Point) -> None:
        self.theory = job.read(point.solved_file, "fpe", point)
        self.bins: Stored | None = None
        by_method = {row["method"]: row for row in self.theory.results["rows"]}
        self.rows = {method: by_method[method] for method in grid.methods}
        if grid.simulated:
            self.bins = job.read(point.simulated_file, "mc", point)
            (self.rows["mc"],) = self.bins.results["rows"]

    def has(self, *methods: str) -> bool:
        return all(self.rows.get(method, {}).get("status") == "ok" for method in methods)

    def density(self, method: str) -> tuple[Array, Array]:
        chosen = np.array(self.theory.table["method"].to_pylist()) == method
        return self.theory.column("x")[chosen], self.theory.column("pdf")[chosen]

    def histogram(self) -> tuple[Array, Array, Array]:
        """Edges, density and error."""
        assert self.bins is not None
        edges = np.append(self.bins.column("left"), self.bins.column("right")[-1])
        return edges, self.bins.column("pdf"), self.bins.column("pdf_stderr")

    def masses(self, method: str) -> Array:
        return probability_between(*self.density(method), self.histogram()[0])

    def errors(self, method: str) -> dict[str, Any]:
        """A method's errors against simulation."""
        found: dict[str, Any] = {**l1_distance(self.masses(method), *self.histogram())}
        for name in ("peak", "risk"):
            predicted, simulated = self.rows[method][name], self.rows["mc"][name]
            found[f"{name}_error"] = (
                None if None in (predicted, simulated) else predicted - simulated
            )
            found[f"{name}_error_stderr"] = self.rows["mc"][f"{name}_stderr"]
        return found


def grid_rows(job: Job, grid: Grid) -> Any:
    """The rows of a grid, for each of its methods."""
    if not grid.keeps_densities:
        return pa.concat_tables([job.read(name, "sweep").table for name in grid.chunks()])
    rows = [row for point in grid.points() for row in Solved(job, grid, point).rows.values()]
    return table_of_rows(rows, REGIME_COLUMNS)


def _simulated(job: Job) -> Iterator[tuple[Grid, Solved]]:
    for grid in job.grids:
        for point in grid.points():
            if (solved := Solved(job, grid, point)).has("mc"):
                yield grid, solved


def regimes(job: Job) -> None:
    tables = [table_of({}, STUDY | REGIME_COLUMNS)]
    for grid in job.grids:
        rows = grid_rows(job, grid)
        tables.append(rows.add_column(0, "study", pa.repeat(grid.study, len(rows))))
    job.write_with_twin("regimes", pa.concat_tables(tables))


def accuracy(job: Job) -> None:
    rows = [
        {"study": grid.study} | solved.rows[method] | solved.errors(method)
        for grid, solved in _simulated(job)
        for method in grid.methods
        if solved.has(method)
    ]
    job.write_with_twin("accuracy", table_of_rows(rows, ACCURACY_COLUMNS))


def budget(job: Job) -> None:
    """M=2 against simulation, parted at the joint solution, which has no closure."""
    rows = []
    for grid, solved in _simulated(job):
        if not solved.has("m2", "joint") or solved.rows["joint"]["risk"] is None:
            continue
        total, risk = solved.errors("m2"), solved.rows["mc"]["risk"] or np.nan
        closure = {
            "l1": l1_between(solved.masses("m2"), solved.masses("joint")),
            "risk_error": solved.rows["m2"]["risk"] - solved.rows["joint"]["risk"],
        }
        noise = solved.rows["mc"]["risk_stderr"] / risk
        for source, errors in (
            ("total", total),
            ("small_delay", solved.errors("joint")),
            ("closure", closure),
        ):
            relative = errors["risk_error"] / risk
            scatter = noise * abs(relative + (source != "closure"))
            extra = {
                "source": source,
                "relative_risk_error": relative,
                "relative_risk_error_stderr": scatter,
            }
            rows.append({"study": grid.study} | solved.rows["m2"] | errors | extra)
    job.write_with_twin("budget", table_of_rows(rows, BUDGET_COLUMNS))


def thresholds(job: Job) -> None:
    columns = {"shift_mode": "string"} | _doubles("s_cor delay gain_unimodal gain_clean")
    chunks = [job.read(name, "thresholds").table for name in job.spec["files"]]
    job.write_with_twin("thresholds", pa.concat_tables([table_of({}, columns), *chunks]))


def summaries(job: Job) -> None:
    kind = job.spec["kind"]
    rows = [row for name in job.spec["files"] for row in job.read(name, kind).results["rows"]]
    job.write_with_twin(f"{kind}s", table_of_rows(rows, SUMMARY_COLUMNS[kind]))


def aggregate(job: Job) -> None:
    builders = {builder.__name__: builder for builder in (regimes, accuracy, budget, thresholds)}
    builders.get(job.path.stem, summaries)(job)
