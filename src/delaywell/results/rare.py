"""Rare events: their probability, their rate, and how they happen."""

from dataclasses import dataclass, field
from typing import Any

from delaywell.arrays import Array
from delaywell.errors import InputError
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
        """Draw the density, and return its axes. A new figure also gets `plot_path` beside it."""
        if ax is None and len(self.path_times):
            import matplotlib.pyplot as plt

            _, (ax, beside) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
            self.plot_path(ax=beside)
        return super().plot(ax, log=log)

    def plot_path(self, *names: str, ax: Any = None) -> Any:
        """Draw the path that tips, with the edge of `safe`, and return the axes.

        One name draws that variable against time, and two draw their plane. By default they are
        the first two variables, or the only one. The edge is drawn where any others end.
        """
        known = self.problem.dynamics.variables
        if len(names) > 2 or len({*names} & {*known}) < len(names):
            raise InputError(f"Cannot draw {names!r}. Name one or two of {', '.join(known)}.")
        return self._drawn("delaywell.plots.rare:plot_path", ax, names or known[:2])

    def path_frame(self) -> Any:
        """The path that tips as a pandas data frame: a column for each variable, and the time.

        The time's column is `time`, or `_time` if a variable has that name.
        """
        import pandas as pd

        names = list(self.problem.dynamics.variables)
        frame = pd.DataFrame(self.path_x.reshape(-1, len(names)), columns=names)
        frame.insert(0, "_time" if "time" in names else "time", self.path_times)
        return frame

    def table_row(self) -> dict[str, Any]:
        """The rate stands where there is no stationary density."""
        status = "ok" if self.rtol_met else "rtol_not_met"
        return self.row() | {
            "status": status if self.stationary or self.long_lived else "not_stationary"
        }

    def columns(self) -> dict[str, Any]:
        bins = {"left": self.edges[:-1], "right": self.edges[1:]}
        return bins | {"pdf": self.pdf, "pdf_stderr": self.stderr}
