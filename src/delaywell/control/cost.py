"""The cost that `tune` minimises: a formula in the problem's numbers, and perhaps in its state.

A formula in numbers alone is evaluated exactly. One that holds the state or the time is averaged
over the safe samples of plain paths: after they have forgotten their start, or for a limit within a
time, from the start to that time. Paths are independent, so their scatter gives the error.
"""

import ast
import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from delaywell.arrays import Array
from delaywell.control.evaluation import Limit
from delaywell.control.shift import with_rounded_shift
from delaywell.errors import InputError, SolverError
from delaywell.formulas.delays import past_of
from delaywell.formulas.evaluation import Formula, evaluator
from delaywell.formulas.parsing import TIME, names_in
from delaywell.formulas.series import with_lookups
from delaywell.model.problem import SETTINGS, Problem
from delaywell.montecarlo import basins
from delaywell.montecarlo.kernel.layout import LANES
from delaywell.montecarlo.passage.horizon import first_horizon
from delaywell.montecarlo.sdde import SDDE, in_steps
from delaywell.montecarlo.timestep.choice import step_for
from delaywell.montecarlo.transient import Transient, from_time, start_of, steps_to

# These set the work. Paths are added until the mean has the error that was asked for.
PILOT_PATHS, LEAST_PATHS, MOST_PATHS = 128, 256, 16_384
MOST_STEPS = 2e8  # of all paths together, after which no more are added
LOOKS = 256  # at the cost, along each path
MOST_RECORDED = 2**21  # states at a time
LONGEST_RECORD = 2**15  # states of one path. Up to it every step is kept, for the delayed terms
# A run lasts this many of `first_horizon`, and its first quarter is left out as the burn-in.
HORIZONS = 4
# It is made twice as long, so many times at most, while its second quarter differs from its second
# half by so many standard errors. Chance gives that once in 16,000 runs.
DOUBLINGS, DRIFT_ERRORS = 4, 4.0


class MeanCost(NamedTuple):
    value: float
    stderr: float
    warning: str | None = None


@dataclass(frozen=True, eq=False)
class Cost:
    """The checked formula. `aliases` gives a name without a dot to each setting that it holds."""

    text: str
    problem: Problem
    aliases: Mapping[str, str]

    @classmethod
    def of(cls, text: Any, problem: Problem, limit: Limit) -> "Cost":
        if not isinstance(text, str):
            raise InputError(f'cost is {text!r}. Give a formula as text, such as "kp^2 + kd^2".')
        aliases = {}
        for setting in SETTINGS:
            alias = setting.replace(".", "_")
            while alias in problem.dynamics.scope.names:
                alias += "0"
            text, count = re.subn(rf"\b{re.escape(setting)}\b", alias, text)
            if count:
                problem.value(setting)  # which refuses the noise's numbers for a Filter
                aliases[setting] = alias
        cost = cls(text, problem, aliases)
        if not names_in(cost._tree):
            raise InputError("cost is a constant. Give a formula in the names that vary.")
        if cost.holds_time and limit.within is None:
            raise InputError(
                "cost holds the time, so it has no stationary mean. Leave the time out, or give "
                "max_probability and within."
            )
        return cost

    @property
    def _tree(self) -> ast.expr:
        """A new one each time, since naming its delayed terms changes it."""
        dynamics = self.problem.dynamics
        tree = dynamics.scope.tree(self.text, "cost", more=self.aliases.values())
        return with_lookups(tree, dynamics.series or ())

    @property
    def holds_time(self) -> bool:
        dynamics = self.problem.dynamics
        tree = past_of([self._tree], dynamics.variables, self._ones).named(self._tree)
        return TIME not in dynamics.scope.names and TIME in names_in(tree)

    @property
    def _ones(self) -> dict[str, float]:
        """Values with which to see the formula's shape, before those of `vary` are known."""
        aliases = dict.fromkeys(self.aliases.values(), 1.0)
        return {**(self.problem.dynamics.parameters or {}), **aliases}

    @property
    def is_exact(self) -> bool:
        return names_in(self._tree) <= self._ones.keys()

    def numbers(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """All that the formula may read, with these values in place of the problem's."""
        found = dict(self.problem.dynamics.parameters or {})
        found |= {name: value for name, value in values.items() if name not in SETTINGS}
        for name, alias in self.aliases.items():
            found[alias] = values[name] if name in values else self.problem.value(name)
            if not isinstance(found[alias], numbers.Real | np.ndarray):
                raise InputError(f"cost holds {name}, which is {found[alias]!r}. Give a number.")
        return found

    def exact(self) -> Any:
        """A function of named values, which may be arrays. It is infinite where undefined."""
        names = list(self._ones)
        evaluate = evaluator([Formula.of_tree(self._tree, {})], names, {})

        def value(values: Mapping[str, Any]) -> Array:
            given = self.numbers(values)
            arrays = np.broadcast_arrays(*(given[name] for name in names), *values.values())
            found = evaluate(*arrays[: len(names)])[0]
            return np.where(np.isfinite(found), found, np.inf)

        return value

    def mean(
        self, problem: Problem, values: Mapping[str, float], limit: Limit, rtol: float, seed: int
    ) -> MeanCost:
        """By simulation of the `problem` that these `values` give."""
        problem, within = with_rounded_shift(problem), limit.within or math.inf
        posed = from_time(problem, 0.0, limit.within or 0.0)
        state = start_of(problem, limit.start)
        transient = Transient.of(posed, state, 0.0, limit.within or 0.0, lambda _: None)
        transient = replace(transient, may_diverge=True)  # a lost path is no longer safe
        end = within if self.holds_time else HORIZONS * first_horizon(transient.equation)
        for _ in range(DOUBLINGS + 1):
            end = min(end, within)
            sums = _Paths(self, self.numbers(values), transient, end, limit).sample(rtol, seed)
            early, late = (_ratio(sums[:, part].sum(axis=1)) for part in ([1], [2, 3]))
            drift = abs(early[0] - late[0]) - DRIFT_ERRORS * math.hypot(early[1], late[1])
            if settled := end == within or not drift > rtol * abs(late[0]):
                break
            end *= 2
        mean, stderr = _weighed(sums, end, within)
        if not math.isfinite(mean + stderr):
            raise SolverError(
                "The cost has no mean: it is undefined at some safe states, or no path stays safe."
            )
        warning = None if settled else "The mean cost was still changing when its paths ended."
        return MeanCost(mean, stderr, warning or _other_wells(transient.equation, limit))


def _ratio(sums: Array) -> tuple[float, float]:
    """Of the cost to the safe time, which are rows by path, with its standard error."""
    with np.errstate(all="ignore"):
        mean = sums[0].sum() / sums[1].sum()
        scatter = np.linalg.norm(sums[0] - mean * sums[1]) / sums[1].sum()
    return float(mean), float(scatter)


def _weighed(sums: Array, end: float, within: float) -> tuple[float, float]:
    """The mean up to `within`, if the time beyond `end` is like the last three quarters."""
    weights = np.array([0.0, 1, 1, 1])
    if math.isfinite(within):
        weights = 1 + weights * (within / end - 1) * 4 / 3
    return _ratio((sums * weights[:, None]).sum(axis=1))


def _is_safe(equation: SDDE, states: Array, times: Any = 0.0) -> NDArray[np.bool_]:
    """At states by variable. Without `safe`, a System's safe states are those nearest its well."""
    dynamics, (lower, upper) = equation.dynamics, equation.safe
    if equation.landscape and not dynamics.edge_moves:
        return np.asarray((lower < states[0]) & (states[0] < upper))
    if equation.has_edge:
        return np.asarray(dynamics.margin(states, times) > 0)
    return basins.belongs_to(equation, 0, states.reshape(len(states), -1)).reshape(states[0].shape)


def _other_wells(equation: SDDE, limit: Limit) -> str | None:
    if limit.within is None and _is_safe(equation, equation.starts.T).sum() > 1:
        return (
            "Several wells are safe, and the cost is the mean over paths from the target, which "
            "may seldom reach the others."
        )
    return None


class _Paths:
    """Plain paths up to the time `end`, and the cost along them."""

    def __init__(
        self, cost: Cost, given: dict[str, float], transient: Transient, end: float, limit: Limit
    ) -> None:
        equation, dynamics = transient.equation, transient.equation.dynamics
        self.transient, self.end, self.within = transient, end, limit.within or math.inf
        self.past = past_of([cost._tree], dynamics.variables, given)
        formula = Formula.of_tree(self.past.named(cost._tree), given)
        self.timed = cost.holds_time
        names = *dynamics.variables, *(lag.name for lag in self.past.lags), *[TIME] * self.timed
        self.evaluate = evaluator([formula], names, dynamics.constants | given)

        dt = step_for(equation, min(transient.longest_step(end, PILOT_PATHS), end / LOOKS))
        stride = math.ceil(end / dt / (LONGEST_RECORD if self.past.lags else 8 * LOOKS))
        steps = steps_to(end, dt, equation.delay, stride)
        self.plan = replace(
            transient.start, dt=end / steps, stride=stride, samples=1 + steps // stride
        )

    def sample(self, rtol: float, seed: int) -> Array:
        """The sums of the cost and of the safe looks, each by quarter of the run and by path."""
        plan, parts = self.plan, list[Array]()
        batch = MOST_RECORDED // (plan.samples * self.transient.equation.size)
        batch = LANES * max(1, min(batch, LEAST_PATHS) // LANES)
        while True:
            record = self.transient.record(plan, batch, seed * MOST_PATHS + len(parts))
            parts.append(self._sums(record[: self.transient.equation.size]))
            sums, paths = np.concatenate(parts, axis=2), batch * len(parts)
            mean, stderr = _weighed(sums, self.end, self.within)
            enough = paths >= MOST_PATHS or paths * plan.steps > MOST_STEPS
            if paths >= LEAST_PATHS and (enough or not stderr > rtol * abs(mean)):
                return sums

    def _sums(self, record: Array) -> Array:
        """A time between two samples is rounded up for some paths and down for others.

        That interpolates the mean. To interpolate a rough path itself would lower its variance.
        """
        spacing, paths = self.plan.dt * self.plan.stride, np.arange(record.shape[2])
        shares = (paths + 0.5) / len(paths)
        looks = ((np.arange(LOOKS)[:, None] + shares) / LOOKS * (record.shape[1] - 1)).round()
        states, times = record[:, looks.astype(int), paths], looks * spacing
        lagged = []
        for lag in self.past.lags:
            back = np.floor(in_steps(self.past.delays[lag.delay], spacing) + shares)
            lagged.append(record[lag.variable, (looks - back).clip(0).astype(int), paths])
        with np.errstate(all="ignore"):
            kept = (np.abs(states) < 1e100).all(axis=0)
            safe = kept & _is_safe(self.transient.equation, np.where(kept, states, 0.0), times)
            values = np.where(safe, self.evaluate(*states, *lagged, *[times] * self.timed)[0], 0.0)
        return np.asarray(np.array([values, safe]).reshape(2, 4, -1, len(paths)).sum(axis=2))
