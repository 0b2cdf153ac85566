"""Simulated stationary densities."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from delaywell.arrays import Array
from delaywell.errors import InputError
from delaywell.results.result import Result, bulk, column


def _unsteady_row(result: Result) -> dict[str, Any]:
    """Without a stationary state, only the escape rate stands."""
    kept = ("shift", "warning", "escape_", "calculus")
    row = {name: value for name, value in result.row().items() if name.startswith(kept)}
    return {"status": "not_stationary"} | row


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Histogram(Result):
    """A simulated density of one variable.

    Each path is sampled `samples` times over `duration`. `counts`, `below` and `above` together
    hold every sample. `stderr` is the error of `pdf`. Where `stationary` is false, the paths still
    remember their starts or still spread, and no estimate is the stationary one.

    `escape_rate` counts arrivals at an exit, which is an edge of the safe region if the model has
    one and else a neighbouring well, per unit of time for which the target's well was the last of
    these places visited. It needs no stationary density. Where it is NaN, `escape_note` says why.

    `risk_bound` and `escape_rate_bound` are upper bounds at 95% confidence. They are what remains
    when no event was seen: the estimate is then 0, and its error NaN.
    """

    PLOT = "delaywell.plots.stationary:plot_histogram"
    SHOWN = ("paths", "stationary", "regime", "risk")

    edges: Array = bulk()
    counts: NDArray[np.int64] = bulk()
    pdf: Array = bulk()
    stderr: Array = bulk()
    below: int
    above: int
    paths: int
    samples: int
    dt: float
    burn_in: float
    duration: float
    shift: float
    stationary: bool
    regime: str = column()
    peak: float = column()
    peak_stderr: float = column()
    risk: float = column()
    risk_stderr: float = column()
    mean: float
    mean_stderr: float
    variance: float
    variance_stderr: float
    escape_rate: float = column()
    escape_rate_stderr: float = column()
    escape_rate_bound: float = column()
    risk_bound: float = math.nan
    escape_note: str | None = None

    def table_row(self) -> dict[str, Any]:
        return super().table_row() if self.stationary else _unsteady_row(self)

    def columns(self) -> dict[str, Any]:
        bins = {"left": self.edges[:-1], "right": self.edges[1:], "count": self.counts}
        return bins | {"pdf": self.pdf, "pdf_stderr": self.stderr}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Marginals(Result):
    """Simulated densities of a system, with a row for each variable, and its moments.

    `risk` is the probability that the system's `safe` condition fails. Without one, it is that of
    a state from which the uncontrolled flow does not lead to the target's well. `joint` and
    `plot_joint` give the density of two variables together. The other names are as in `Histogram`.
    An escape ends at the edge of `safe`, or without one near another well.
    """

    PLOT = "delaywell.plots.system:plot_marginals"
    SHOWN = ("variables", "paths", "stationary", "risk")

    variables: tuple[str, ...]
    edges: Array = bulk()
    counts: NDArray[np.int64] = bulk()
    pdf: Array = bulk()
    stderr: Array = bulk()
    mean: Array
    mean_stderr: Array
    covariance: Array
    covariance_stderr: Array
    risk: float
    risk_stderr: float
    stationary: bool
    paths: int
    samples: int
    dt: float
    burn_in: float
    duration: float
    risk_bound: float
    pair_counts: NDArray[np.int64] = bulk()  # for each two variables in turn, on coarser bins
    escape_rate: float = math.nan
    escape_rate_stderr: float = math.nan
    escape_rate_bound: float = math.nan
    escape_note: str | None = None

    def table_row(self) -> dict[str, Any]:
        return super().table_row() if self.stationary else _unsteady_row(self)

    def joint(self, first: str | None = None, second: str | None = None) -> tuple[Array, ...]:
        """The edges of each of two variables, and their density with a row for each bin of `first`.

        They are the system's first two unless they are named.
        """
        i, j = self._pair(first, second)
        pairs = list(combinations(range(len(self.variables)), 2))
        counts = self.pair_counts[pairs.index((min(i, j), max(i, j)))]
        rows, columns = self.edges[[i, j], :: self.pdf.shape[1] // len(counts)]
        shares = (counts if i < j else counts.T) / (self.paths * self.samples)
        return rows, columns, shares / np.outer(np.diff(rows), np.diff(columns))

    def plot_joint(
        self,
        first: str | None = None,
        second: str | None = None,
        ax: Any = None,
        *,
        log: bool = False,
    ) -> Any:
        """Draw `joint` with `first` across and `second` upwards, and return the axes."""
        names = [self.variables[index] for index in self._pair(first, second)]
        return self._drawn("delaywell.plots.system:plot_joint", ax, names, log)

    def _pair(self, first: str | None, second: str | None) -> tuple[int, int]:
        spare = (name for name in self.variables if name not in (first, second))
        pair = [next(spare, None) if name is None else name for name in (first, second)]
        if pair[0] == pair[1] or any(name not in self.variables for name in pair):
            raise InputError(
                f"A joint density needs two different variables, and {', '.join(self.variables)} "
                f"do not give {pair[0]!r} and {pair[1]!r}. Name two of them."
            )
        return self.variables.index(pair[0]), self.variables.index(pair[1])

    def joint_columns(self) -> dict[str, Any]:
        """Every pair's density in long form: `variable` is "x,v", and `x` and `y` its cell."""
        columns: dict[str, list[Any]] = {"variable": [], "x": [], "y": [], "pdf": []}
        for pair in combinations(self.variables, 2):
            *edges, pdf = self.joint(*pair)
            x, y = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij")
            cells = {"variable": np.full(pdf.shape, ",".join(pair)), "x": x, "y": y, "pdf": pdf}
            for name, values in cells.items():
                columns[name] += values.ravel().tolist()
        return columns

    def columns(self) -> dict[str, Any]:
        return {
            "variable": np.repeat(self.variables, self.pdf.shape[1]),
            "x": ((self.edges[:, 1:] + self.edges[:, :-1]) / 2).ravel(),
            "pdf": self.pdf.ravel(),
            "pdf_stderr": self.stderr.ravel(),
        }
