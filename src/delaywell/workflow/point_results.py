"""Read back what the jobs of a study stored, point by point, for its tables and figures.

Only files that the config names are read, so one left over from an earlier config is never used.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from delaywell.arrays import Array
from delaywell.model.points import Grid, Point
from delaywell.results.columns import columns_of, swept_at
from delaywell.results.curves import l1_distance, probability_between
from delaywell.results.storage import Stored, table_of_rows
from delaywell.workflow.job import Job
from delaywell.workflow.names import (
    chunk_files,
    keeps_densities,
    rare_file,
    simulated_file,
    solved_file,
    solvers_of,
)


class PointResults:
    """A point's stored results: a row for each method, and the densities."""

    def __init__(self, job: Job[Any], grid: Grid, point: Point) -> None:
        self.point = point
        self.files: dict[str, Stored] = {}  # by method
        if solvers := solvers_of(grid.methods):
            self.files |= dict.fromkeys(solvers, job.read(solved_file(point), "fpe"))
        if "rare" in grid.methods:
            self.files["rare"] = job.read(rare_file(point), "rare")
        if grid.simulated:
            self.files["mc"] = job.read(simulated_file(point), "mc")
        self.rows = {
            method: next(row for row in stored.results["rows"] if row["method"] == method)
            | swept_at(grid, point)
            for method, stored in self.files.items()
        }

    def has(self, *methods: str) -> bool:
        return all(self.rows.get(method, {}).get("status") == "ok" for method in methods)

    def density(self, method: str) -> tuple[Array, Array]:
        stored = self.files[method]
        chosen = np.array(stored.table["method"].to_pylist()) == method
        return stored.column("x")[chosen], stored.column("pdf")[chosen]

    def histogram(self, method: str = "mc") -> tuple[Array, Array, Array]:
        """Edges, density and error."""
        bins = self.files[method]
        edges = np.append(bins.column("left"), bins.column("right")[-1])
        return edges, bins.column("pdf"), bins.column("pdf_stderr")

    def masses(self, method: str) -> Array:
        """The probability that a solver gives to each bin of the simulation."""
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
    rows = [row for point in grid.points() for row in PointResults(job, grid, point).rows.values()]
    return table_of_rows(rows, columns_of(grid))


def simulated_points(job: Job[Any], grids: Iterable[Grid]) -> Iterator[tuple[Grid, PointResults]]:
    for grid in grids:
        for point in grid.points():
            if (solved := PointResults(job, grid, point)).has("mc"):
                yield grid, solved
