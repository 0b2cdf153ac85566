"""A gradient system with several state variables (eq. 1)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from delaywell.errors import InputError
from delaywell.model import checks, minima
from delaywell.model.evaluator import evaluator
from delaywell.model.expression import canonical, check_name
from delaywell.model.forcing import Control
from delaywell.model.formulas import Array, Formula, Parameters

MAX_DIMENSION = 8


def nearest_first(states: Array, origin: Array | float) -> Array:
    """The rows of `states`, by their distance from `origin`."""
    return np.asarray(states[np.argsort(((states - origin) ** 2).sum(axis=1), kind="stable")])


def formula_matrix(
    name: str, given: Any, rows: int, names: Sequence[str]
) -> tuple[tuple[str, ...], ...]:
    """A checked matrix of formulas with this many rows."""
    matrix = [checks.sequence(f"a row of {name}", row) for row in checks.sequence(name, given)]
    widths = {len(row) for row in matrix}
    if len(matrix) != rows or len(widths) != 1 or not 1 <= max(widths) <= MAX_DIMENSION:
        raise InputError(
            f"{name} has rows of {[len(row) for row in matrix]} entries. "
            f"Give {rows} rows of one length, from 1 to {MAX_DIMENSION}."
        )
    return tuple(tuple(canonical(entry, names, name) for entry in row) for row in matrix)


@dataclass(frozen=True, kw_only=True)
class System:
    """dX/dt = -∇potential(X) + coupling(X) ξ, to be held near `target`.

    `coupling` has a row for each variable and a column for each component of the noise.
    It is the identity if left out.
    """

    potential: str
    variables: Sequence[str]
    target: Sequence[float]
    coupling: Sequence[Sequence[str | float]] | None = None
    parameters: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        variables: list[str] = []
        for name in checks.sequence("variables", self.variables):
            variables.append(check_name(name, variables, "variable"))
        size = checks.whole("the number of variables", len(variables), 1, MAX_DIMENSION)
        parameters = Parameters.of(self.parameters, variables)
        names = [*variables, *parameters]
        coupling = np.eye(size).tolist() if self.coupling is None else self.coupling
        for name, value in {
            "variables": tuple(variables),
            "parameters": parameters,
            "potential": canonical(self.potential, names, "potential"),
            "coupling": formula_matrix("coupling", coupling, size, names),
            "target": self.point("target", self.target),
        }.items():
            object.__setattr__(self, name, value)
        _ = self.wells

    def point(self, name: str, given: Any) -> tuple[float, ...]:
        values = tuple(checks.finite(name, value) for value in checks.sequence(name, given))
        if len(values) != len(self.variables):
            raise InputError(f"{name} is {given!r}. Give a number for each of {self.variables}.")
        return values

    def shift_of(self, control: Control) -> tuple[float, ...]:
        if control.shift == "cancel":
            raise InputError("'cancel' needs a scalar Model. Give a System's shift as numbers.")
        return self.point("shift", self.target if control.shift == "target" else control.shift)

    @cached_property
    def drift_formulas(self) -> tuple[Formula, ...]:
        potential = Formula.of(self.potential, self.variables, self.parameters)
        return tuple(-potential.derivative(i) for i in range(len(self.variables)))

    @cached_property
    def coupling_formulas(self) -> tuple[tuple[Formula, ...], ...]:
        return tuple(
            tuple(Formula.of(entry, self.variables, self.parameters) for entry in row)
            for row in self.coupling or ()
        )

    def linearise(self, states: Array) -> tuple[Array, Array, Array]:
        """At states of shape (n, points): the drift, its Jacobian and the coupling's slopes."""
        size = len(self.variables)
        entries = [*self.drift_formulas, *(e for row in self.coupling_formulas for e in row)]
        slopes = [entry.derivative(j) for entry in entries for j in range(size)]
        evaluate = evaluator([*self.drift_formulas, *slopes], self.variables, self.parameters or {})
        drift, jacobian, coupling = np.split(evaluate(*states), [size, size + size * size])
        points = states.shape[1]
        return drift, jacobian.reshape(size, size, points), coupling.reshape(size, -1, size, points)

    @cached_property
    def wells(self) -> Array:
        """Minima of the potential, a row each, by their distance from the target's."""
        target = np.array(self.target)
        with np.errstate(all="ignore"):
            lengths = minima.own_lengths(self._field, target, np.abs(target).max())
            bottom = minima.downhill(self._field, target, lengths)
            home = minima.minima(self._field, bottom[:, None], lengths)
        if not len(home):
            raise InputError(
                f"The target {self.target} is not in a well: it is on a barrier or an endless "
                "slope, or the well's bottom has no curvature. Put it at a curved minimum."
            )
        return nearest_first(self._minima_around(home[0], 0.0, target), home)

    def controlled_wells(self, gain: float, shift: Sequence[float]) -> Array:
        """From many starts over nine decades of distance. A narrow well can still be missed."""
        return self._minima_around(self.wells[0], gain, np.array(shift))

    def _minima_around(self, home: Array, gain: float, shift: Array) -> Array:
        with np.errstate(all="ignore"):
            lengths = minima.own_lengths(self._field, home, np.abs([home, shift]).max())
            starts = np.column_stack([home, shift, minima.scattered(home, lengths)])
            return minima.minima(self._field, starts, lengths, gain, shift[:, None])

    def _field(self, states: Array) -> tuple[Array, Array]:
        return self.linearise(states)[:2]
