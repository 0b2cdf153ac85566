"""Read back what the jobs of a grid stored. Only files that the config names are read."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from delaywell.model.formulas import Array
from delaywell.model.points import Grid, Point
from delaywell.results.columns import REGIME_COLUMNS
from delaywell.results.curves import l1_distance, probability_between
from delaywell.results.storage import Stored, table_of_rows
from delaywell.workflow.job import Job
from delaywell.workflow.names import chunk_files, keeps_densities, simulated_file, solved_file


class Solved:
    """A point's stored results: a row for each method, and the densities."""

    def __init__(self, job: Job[Any], grid: Grid, point: Point) -> None:
        self.theory = job.read(solved_file(point), "fpe")
        self.bins: Stored | None = None
        by_method = {row["method"]: row for row in self.theory.results["rows"]}
        self.rows = {method: by_method[method] for method in grid.methods}
        if grid.simulated:
            self.bins = job.read(simulated_file(point), "mc")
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


def grid_rows(job: Job[Any], grid: Grid) -> Any:
    """The rows of a grid, for each of its methods."""
    if not keeps_densities(grid):
        return pa.concat_tables([job.read(name, "sweep").table for name in chunk_files(grid)])
    rows = [row for point in grid.points() for row in Solved(job, grid, point).rows.values()]
    return table_of_rows(rows, REGIME_COLUMNS)


def simulated_points(job: Job[Any], grids: Iterable[Grid]) -> Iterator[tuple[Grid, Solved]]:
    for grid in grids:
        for point in grid.points():
            if (solved := Solved(job, grid, point)).has("mc"):
                yield grid, solved
