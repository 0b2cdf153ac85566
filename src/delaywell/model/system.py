"""A gradient system with several state variables (eq. 1)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from delaywell.errors import InputError
from delaywell.model import checks
from delaywell.model.evaluator import evaluator
from delaywell.model.expression import canonical, check_name
from delaywell.model.forcing import Control, feedback
from delaywell.model.formulas import Array, Formula, Parameters

MAX_DIMENSION = 8
NEWTON_STEPS = 60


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
        home = self._minima(self._downhill_of_target()[:, None])
        if not len(home):
            raise InputError(
                f"The target {self.target} is not in a well: it is on a barrier or an endless "
                "slope, or the well's bottom has no curvature. Put it at a curved minimum."
            )
        wells = np.unique(np.vstack([home, self.controlled_wells(0.0, self.target)]), axis=0)
        return nearest_first(wells, home)

    def controlled_wells(self, gain: float, shift: Sequence[float]) -> Array:
        """From many starts over nine decades of distance. A narrow well can still be missed."""
        radii = self._scale * np.geomspace(1e-3, 1e6, 1500)
        directions = np.random.default_rng(0).uniform(-1, 1, (len(self.target), len(radii)))
        starts = np.array(self.target)[:, None] + radii * directions
        return self._minima(starts, gain, np.array(shift)[:, None])

    @property
    def _scale(self) -> float:
        return float(np.abs(self.target).max()) or 1.0

    def _downhill_of_target(self) -> Array:
        """By the gradient flow, since Newton's method can leap out of the basin."""
        from scipy.integrate import solve_ivp

        def drift(_: float, state: Array) -> Array:
            return np.nan_to_num(self.linearise(state[:, None])[0][:, 0])

        def runs_away(_: float, state: Array) -> float:
            return float(np.abs(state).max() - 1e6 * self._scale)

        runs_away.terminal = True  # type: ignore[attr-defined]
        target = np.array(self.target)
        rate = np.abs(np.nan_to_num(self.linearise(target[:, None])[1])).max() or 1.0
        with np.errstate(all="ignore"):
            flow = solve_ivp(drift, (0, 100 / rate), target, "BDF", events=runs_away)
        return np.asarray(flow.y[:, -1])

    def _minima(self, states: Array, gain: float = 0.0, shift: Array | float = 0.0) -> Array:
        """The distinct minima that Newton's method reaches from these states."""
        spring = gain * np.eye(len(states))
        with np.errstate(all="ignore"):
            for _ in range(NEWTON_STEPS):
                drift, jacobian, _ = self.linearise(states)
                hessians = spring - np.nan_to_num(np.moveaxis(jacobian, -1, 0), posinf=0, neginf=0)
                force = drift + feedback(gain, states, shift)
                step = np.einsum("pij,jp->ip", np.linalg.pinv(hessians, hermitian=True), force)
                states = states + step
        settled = np.abs(step).max(axis=0) < 1e-9 * self._scale
        minima = states[:, settled & (np.linalg.eigvalsh(hessians)[:, 0] > 0)].T
        digits = 7 - int(np.floor(np.log10(self._scale)))
        return np.unique(np.round(minima, digits) + 0.0, axis=0)
