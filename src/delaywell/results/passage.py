"""The probability of tipping by a given time."""

from dataclasses import dataclass
from typing import Any

from delaywell.arrays import Array
from delaywell.results.result import Result, bulk

PASSAGE_COLUMNS = dict.fromkeys(
    ("time", "probability", "probability_stderr", "probability_bound"), "double"
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FirstPassage(Result):
    """The `probability` of having left the safe set at least once, by each of `times`.

    `stderr` is its standard error, and `bound` an upper bound at 95% confidence or more. Where it
    is known only by its bound it is NaN, and `warning` says why. `rtol_met` is false if the last
    time has neither the relative error `rtol`, nor a probability too small to estimate.

    `path_x` is a typical path that tips, at `path_times`, with a column for each variable of a
    `System`. It is empty if none was seen.

    `method`, "plain" or "splitting", and the step `dt` are those of the last time. If that time was
    reached through a constant hazard, `constant_hazard_from` is the time from which it was taken as
    constant, and otherwise NaN. `path_steps` counts the steps of all paths together.
    """

    PLOT = "delaywell.plots.passage:plot_passage"
    SHOWN = ("times", "probability")

    times: Array
    probability: Array
    stderr: Array
    bound: Array
    path_times: Array = bulk()
    path_x: Array = bulk()
    start_time: float
    method: str
    constant_hazard_from: float
    rtol: float
    rtol_met: bool
    dt: float
    path_steps: int

    def plot(self, ax: Any = None, *, log: bool = True) -> Any:
        """Draw the probability against time, on `ax` or on a new figure. Return the axes."""
        return super().plot(ax, log=log)

    def plot_path(self, ax: Any = None) -> Any:
        """Draw the typical path that tips, on `ax` or on a new figure. Return the axes."""
        return self._drawn("delaywell.plots.passage:plot_tipping_path", ax)

    def table_row(self) -> dict[str, Any]:
        return self.row() | {"status": "ok" if self.rtol_met else "rtol_not_met"}

    def columns(self) -> dict[str, Any]:
        arrays = self.times, self.probability, self.stderr, self.bound
        return dict(zip(PASSAGE_COLUMNS, arrays, strict=True))
