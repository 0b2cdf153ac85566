"""Rare events: their probability, their rate, and how they happen."""

from dataclasses import dataclass, field
from typing import Any

from delaywell.arrays import Array
from delaywell.results.result import Result, bulk, column


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RareEvents(Result):
    """The stationary `risk`, the `escape_rate`, and the density through its tails.

    The rate is as in `Histogram`, and its inverse is the mean time to tip. Each `_bound` is an
    upper bound at 95% confidence or more. An estimate that is undefined, or known only by its
    bound, is NaN, and `warning` says why. `rtol_met` is false if the budget ran out before every
    other estimate had the relative error `rtol`.

    `stderr` is the error of `pdf`, and both are NaN where too little was seen. Where `stationary`
    is false, paths are lost for good, and `pdf` is the density of those that remain. If they
    are lost slowly enough, `long_lived` is true, and `risk` is the quasi-stationary one.

    `path_x` is a typical path that tips at the last of `path_times`, which is zero. `path_steps`
    counts the steps of all paths together. For a `System`, `path_x` has a column for each of the
    `variables`, and the density is that of the first.
    """

    PLOT = "delaywell.plots.rare:plot_rare"
    SHOWN = ("stationary", "risk", "escape_rate")

    edges: Array = bulk()
    pdf: Array = bulk()
    stderr: Array = bulk()
    path_times: Array = bulk()
    path_x: Array = bulk()
    shift: float
    stationary: bool
    regime: str = column()
    risk: float = column()
    risk_stderr: float = column()
    risk_bound: float = column()
    escape_rate: float = column()
    escape_rate_stderr: float = column()
    escape_rate_bound: float = column()
    rtol: float
    rtol_met: bool
    dt: float
    path_steps: int
    long_lived: bool = False
    variables: tuple[str, ...] = field(default=("x",), metadata={"bulk": True})

    def plot(self, ax: Any = None, *, log: bool = True) -> Any:
        """Draw the density, and the tipping path on a second vertical axis. Return the axes."""
        return super().plot(ax, log=log)

    def table_row(self) -> dict[str, Any]:
        """The rate stands where there is no stationary density."""
        status = "ok" if self.rtol_met else "rtol_not_met"
        return self.row() | {
            "status": status if self.stationary or self.long_lived else "not_stationary"
        }

    def columns(self) -> dict[str, Any]:
        bins = {"left": self.edges[:-1], "right": self.edges[1:]}
        return bins | {"pdf": self.pdf, "pdf_stderr": self.stderr}
