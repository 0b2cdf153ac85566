"""Densities and paths that change in time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from delaywell.arrays import Array
from delaywell.errors import InputError
from delaywell.results.result import Result, bulk


def _by_time(method: str, times: Array, x: Array, **rows: Array) -> dict[str, Any]:
    places = {"time": np.repeat(times, len(x)), "x": np.tile(x, len(times))}
    values = {name: array.ravel() for name, array in rows.items()}
    return {"method": [method] * (len(times) * len(x))} | places | values


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evolution(Result):
    """The Fokker-Planck densities that `evolve` gives. `pdf` has a row for each of `times`.

    `grid_error` estimates the largest L1 error of the discretisation. It leaves out the closure and
    the small-delay approximation. `error` is the same, but NaN where a warning doubts those.

    `moments` are not the density's own. They are the closure's R = E[F' - F g'/g] at each time.

    `risk` is the probability of not being safe at each time, with an absolute error of about
    `error`. It is NaN where the model has neither a well nor `safe`.
    """

    PLOT = "delaywell.plots.evolution:plot_transient"
    SHOWN = ("method", "times")

    method: str
    x: Array = bulk()
    times: Array
    pdf: Array = bulk()
    risk: Array
    moments: Array
    shift: float
    error: float
    grid_error: float

    def columns(self) -> dict[str, Any]:
        return _by_time(self.method, self.times, self.x, pdf=self.pdf)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Snapshots(Result):
    """Simulated densities with a row for each of `times`, and the moments at each.

    The moments come from the paths themselves, not from the bins. They are NaN once a path is lost.
    `risk` is the share of the paths that are unsafe at each time, whatever they were before. For a
    `System`, `edges` has a row for each variable, and the densities and moments a second axis.
    """

    PLOT = "delaywell.plots.evolution:plot_transient"
    SHOWN = ("times",)

    edges: Array = bulk()
    times: Array
    pdf: Array = bulk()
    stderr: Array = bulk()
    mean: Array
    mean_stderr: Array
    variance: Array
    variance_stderr: Array
    risk: Array
    risk_stderr: Array
    risk_bound: Array  # an upper bound at 95% confidence

    def plot(self, ax: Any = None, *, log: bool = False, variable: str | None = None) -> Any:
        """Draw the density at each time: of a system's first variable, unless one is named."""
        if variable not in (None, *(names := self.problem.dynamics.variables)):
            raise InputError(f"variable is {variable!r}. Choose from {', '.join(names)}.")
        return self._drawn(self.PLOT, ax, log, variable)

    def columns(self) -> dict[str, Any]:
        centres = (self.edges[..., 1:] + self.edges[..., :-1]) / 2
        found = _by_time("mc", self.times, centres.ravel(), pdf=self.pdf, pdf_stderr=self.stderr)
        if centres.ndim == 1:
            return found
        names = np.repeat(self.problem.dynamics.variables, centres.shape[1])
        return found | {"variable": np.tile(names, len(self.times))}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trajectories(Result):
    """Simulated paths. `x` has a row for each path and a column for each of `times`.

    For a `System` it has a third axis, for the variables. A path that was lost is NaN from then on.
    """

    PLOT = "delaywell.plots.trajectories:plot_trajectories"
    SHOWN = ("variables", "paths", "duration")

    times: Array = bulk()
    x: Array = bulk()
    variables: tuple[str, ...]
    paths: int
    duration: float
    dt: float

    def columns(self) -> dict[str, Any]:
        x = np.atleast_3d(self.x).swapaxes(1, 2)
        path, variable, time = np.indices(x.shape).reshape(3, -1)
        names = np.array(self.variables)[variable]
        return {"path": path, "time": self.times[time], "variable": names, "x": x.ravel()}
