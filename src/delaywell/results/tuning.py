"""Tuned values, and the runs that led to them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

from delaywell.errors import InputError
from delaywell.results.result import Result, bulk

# The types of the columns of `Tuning.summary`, as they are stored.
TUNING_COLUMNS = (
    dict.fromkeys(("name", "model", "status"), "string")
    | {"met": "bool", "parameter": "string", "value": "double", "on_edge": "bool"}
    | {"cost": "double", "cost_stderr": "double", "quantity": "string"}
    | dict.fromkeys(("limit", "estimate", "estimate_stderr", "estimate_bound"), "double")
    | {"runs": "int64", "message": "string", "warning": "string"}
)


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

    @property
    def runs(self) -> int:
        """The number of simulations of the limited quantity."""
        return sum(trial.stage != "screen" for trial in self.trials)

    @property
    def _worst(self) -> Trial:
        return self.worst or Trial(self.parameters, {}, "confirm", "failed")

    def summary(self) -> list[dict[str, Any]]:
        """A row for each name that varies, so that all tunings share their columns."""
        worst = self._worst
        shared = {name: getattr(self, name) for name in TUNING_COLUMNS if hasattr(self, name)}
        shared |= {"status": "ok", "estimate": worst.value}
        shared |= {"estimate_stderr": worst.stderr, "estimate_bound": worst.bound}
        return [
            shared | {"parameter": name, "value": value, "on_edge": name in self.on_edge}
            for name, value in self.parameters.items()
        ]

    def record(self) -> dict[str, Any]:
        """All but `problem` and `result`, for JSON."""
        names = (f.name for f in fields(self) if f.name not in ("problem", "result"))
        return {name: getattr(self, name) for name in names}

    @classmethod
    def from_record(cls, record: Mapping[str, Any], problem: Any = None) -> Self:
        """The inverse of `record`. The plots need no problem."""

        def number(value: Any) -> Any:
            return math.nan if value is None else value

        def trial(row: list[Any]) -> Trial:
            return Trial._make([*row[:5], *map(number, row[5:])])

        restored = {
            "cost": number(record["cost"]),
            "cost_stderr": number(record["cost_stderr"]),
            "parameters": {name: number(value) for name, value in record["parameters"].items()},
            "ranges": {name: tuple(ends) for name, ends in record["ranges"].items()},
            "on_edge": tuple(record["on_edge"]),
            "worst": record["worst"] and trial(record["worst"]),
            "trials": tuple(map(trial, record["trials"])),
        }
        return cls(**{**record, **restored}, problem=problem)

    def row(self) -> dict[str, Any]:
        worst = self._worst
        row: dict[str, Any] = {"met": self.met, "cost": self.cost, "cost_stderr": self.cost_stderr}
        row |= self._estimates(worst) | {"limit": self.limit}
        row |= {"runs": self.runs, "message": self.message}
        return _beside(self.parameters | worst.case, row)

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
