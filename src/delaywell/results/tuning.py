"""Tuned values, and the runs that led to them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from delaywell.errors import InputError
from delaywell.results.result import Result, bulk


def in_words(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.12g}" for name, value in values.items())


class Trial(NamedTuple):
    """One case of `across`, at one choice of values. What is unknown is NaN.

    `stage` is "search", "confirm", or "screen" for values that were ruled out without a run.
    `status` is "ok", or the cause for which there is no answer. `value` is the estimate of the
    limited quantity, and `bound` what the run shows it to be under.
    """

    parameters: dict[str, float]
    case: dict[str, float]
    stage: str
    status: str
    seed: int | None = None
    value: float = math.nan
    stderr: float = math.nan
    bound: float = math.nan
    cost: float = math.nan
    cost_stderr: float = math.nan


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tuning(Result):
    """The `parameters` of least `cost` that were found to meet a limit.

    `met` says whether fresh runs confirm the limit in every case. If not, `parameters` are the
    safest that were found, or NaN if none had an answer, and `message` says so. `on_edge` names
    those that lie at an end of their `ranges`. `cost` is that of the dearest case.

    `result` is the fresh run of the riskiest case, and `worst` its `Trial`. `trials` has one for
    every run, and for each point that was ruled out. `quantity` is what `limit` bounds: "risk",
    "escape_rate", or the "probability" of tipping `within` a time. `problem` is as it was given,
    and `result.problem` has the tuned values.
    """

    PLOT = "delaywell.plots.tuning:plot_tuning"
    SHOWN = ("met", "parameters", "cost")

    met: bool
    message: str
    parameters: dict[str, float]
    cost: float = math.nan
    cost_stderr: float = math.nan
    on_edge: tuple[str, ...] = ()
    result: Any = field(default=None, metadata={"bulk": True})
    worst: Trial | None = None
    trials: tuple[Trial, ...] = bulk()
    ranges: dict[str, tuple[float, float]]
    cost_formula: str
    quantity: str
    limit: float
    within: float | None

    def plot(self, ax: Any = None, *, log: bool = True) -> Any:
        """Draw the cost against the limited quantity, for all that was tried. Return the axes.

        A new figure also gets `plot_values` beside it.
        """
        if ax is None:
            import matplotlib.pyplot as plt

            _, (ax, beside) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
            self.plot_values(ax=beside)
        return super().plot(ax, log=log)

    def plot_values(self, *names: str, ax: Any = None) -> Any:
        """Draw where the search went, and return the axes.

        Two names draw their plane, and one draws the limited quantity against it. By default they
        are the first two that vary, or the only one.
        """
        if len(names) > 2 or len({*names} & {*self.ranges}) < len(names):
            raise InputError(f"Cannot draw {names!r}. Name one or two of {', '.join(self.ranges)}.")
        return self._drawn("delaywell.plots.tuning:plot_values", ax, names or [*self.ranges][:2])

    def _estimates(self, trial: Trial) -> dict[str, float]:
        name = self.quantity
        return {name: trial.value, f"{name}_stderr": trial.stderr, f"{name}_bound": trial.bound}

    def row(self) -> dict[str, Any]:
        worst = self.worst or Trial(self.parameters, {}, "confirm", "failed")
        row = {"met": self.met, "cost": self.cost, "cost_stderr": self.cost_stderr}
        row |= self._estimates(worst) | {"limit": self.limit}
        runs = sum(trial.stage != "screen" for trial in self.trials)
        return _beside(self.parameters | worst.case, row | {"runs": runs, "message": self.message})

    def columns(self) -> dict[str, Any]:
        """A row for each trial. `chosen` marks the fresh runs at the values that were returned."""
        rows = []
        for trial in self.trials:
            row: dict[str, Any] = {"stage": trial.stage, "status": trial.status}
            row |= self._estimates(trial) | {"cost": trial.cost, "cost_stderr": trial.cost_stderr}
            row["chosen"] = trial.stage == "confirm" and trial.parameters == self.parameters
            rows.append(_beside(trial.parameters | trial.case, row))
        return {name: [row[name] for row in rows] for name in rows[0]}


def _beside(values: Mapping[str, float], row: Mapping[str, Any]) -> dict[str, Any]:
    """A parameter that has the name of a column is called `parameter.<name>`."""
    return {f"parameter.{k}" if k in row else k: value for k, value in values.items()} | dict(row)
