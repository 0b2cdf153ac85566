"""A system with several state variables: a gradient flow (eq. 1), or any vector field.

Its whole space cannot be examined, as a `Model`'s line can. So it knows only the stable equilibria
that `analysis.equilibria` finds, and its safe set is a condition or the target's basin.
"""

import contextlib
import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from delaywell import checks
from delaywell.analysis import equilibria
from delaywell.analysis.continuation import continued_equilibrium
from delaywell.arrays import Array
from delaywell.errors import InputError
from delaywell.formulas.parsing import check_name
from delaywell.model.dynamics import Dynamics, nearest_first, well_unsafe, well_vanished
from delaywell.model.forcing import Control
from delaywell.model.safe_set import POSITIVE, SafeSet

MAX_DIMENSION = 8  # the rows for variables, and for sources of noise, in a kernel's memory


def formula_matrix(
    name: str, given: Any, rows: int, read: Callable[[Any, str], str]
) -> tuple[tuple[str, ...], ...]:
    """A checked matrix of formulas with this many rows. `read` gives each entry's spelling."""
    matrix = [checks.sequence(f"a row of {name}", row) for row in checks.sequence(name, given)]
    widths = {len(row) for row in matrix}
    if len(matrix) != rows or len(widths) != 1 or not 1 <= max(widths) <= MAX_DIMENSION:
        raise InputError(
            f"{name} has rows of {[len(row) for row in matrix]} entries. "
            f"Give {rows} rows of one length, from 1 to {MAX_DIMENSION}."
        )
    return tuple(tuple(read(entry, name) for entry in row) for row in matrix)


@dataclass(frozen=True, kw_only=True)
class System(Dynamics):
    """dX/dt = drift(X) + coupling(X) ξ, to be held near `target`.

    Give `drift`, a formula for each variable, or `potential`, whose negative gradient it is.
    `coupling` has a row for each variable and a column for each component of the noise. It is the
    identity if left out. A drift or a coupling may hold the past, as x(t - tau), and the time t.
    `definitions` names subexpressions, and `series` gives tables (times, values) to use as F(t).

    `safe` is a condition such as "x > 0 and v < 1". The risk is the probability that it fails.
    It may hold the parameters, the definitions and the time. If it is left out, the target's basin
    under the uncontrolled flow serves.
    """

    potential: str | None = None
    drift: Sequence[str] | None = None
    variables: Sequence[str]
    target: Sequence[float]
    coupling: Sequence[Sequence[str | float]] | None = None
    parameters: Mapping[str, float] | None = None
    safe: str | None = None
    definitions: Mapping[str, str] | None = None
    series: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if (self.drift is None) == (self.potential is None):
            raise InputError("A system needs a drift or a potential. Give exactly one of them.")
        variables: list[str] = []
        for name in checks.sequence("variables", self.variables):
            variables.append(check_name(name, variables, "variable"))
        size = checks.whole("the number of variables", len(variables), 1, MAX_DIMENSION)
        self._set(variables=tuple(variables))
        self._check_names()
        read = self.scope.canonical
        coupling = np.eye(size).tolist() if self.coupling is None else self.coupling
        self._set(coupling=formula_matrix("coupling", coupling, size, read))
        if self.drift is None:
            self._set(potential=read(self.potential, "potential"))
        elif len(drift := checks.sequence("drift", self.drift)) != size:
            raise InputError(f"drift is {drift!r}. Give a formula for each of {tuple(variables)}.")
        else:
            self._set(drift=tuple(read(text, "drift") for text in drift))
        self._set(target=self.point("target", self.target))
        if self.safe is not None:
            self._set(safe=self.scope.canonical_condition(self.safe))
        _ = self.wells  # what is wrong is refused now, not at first use
        # An edge that moves need not hold the target at time 0, which may be long before the start.
        if self.safe is not None and not (self.edge_moves or self.margin(self.target_state) >= 0):
            raise InputError(f"safe {self.safe!r} fails at the target {self.target}. Correct one.")

    @property
    def definition(self) -> dict[str, Any]:
        return {f.name: value for f in fields(self) if (value := getattr(self, f.name))}

    def with_parameters(self, changes: Mapping[str, float]) -> "System":
        parameters = self._changed(changes)
        if self.timed or not len(self._target_well):
            return replace(self, parameters=parameters)

        def field_at(share: float) -> equilibria.Field:
            # A shallow copy keeps the compiled formulas, and searches for no wells.
            between = copy.copy(self)
            between._set(parameters=self._between(parameters, share))
            return between._field

        start = self._target_well[0]
        with np.errstate(all="ignore"):
            lengths = equilibria.length_scales(self._field, start, np.abs(start))
            well = continued_equilibrium(field_at, start, lengths, crowded=len(self.wells) > 2)
        if well is None:
            raise well_vanished({name: parameters[name] for name in changes})
        well = equilibria.distinct(well[None], lengths)[0]
        tolerance = 1e-3 * lengths + 1e-9 * np.abs(well)  # far less than the way to another well
        with contextlib.suppress(InputError):  # the old target may be unsafe, or undefined
            kept = replace(self, parameters=parameters)
            # No flow leads to an equilibrium that has begun to oscillate, but it may not have
            # moved.
            reached = kept._target_well[0] if len(kept._target_well) else start
            if (np.abs(reached - well) <= tolerance).all():
                return kept
        try:
            return replace(self, parameters=parameters, target=well.tolist())
        except InputError:
            replace(self, parameters=parameters, target=well.tolist(), safe=None)  # any other fault
            raise well_unsafe(well) from None

    def _texts(self) -> tuple[Sequence[Any], Sequence[Sequence[Any]]]:
        return self.drift or [self.potential], self.coupling or ()

    def point(self, name: str, given: Any) -> tuple[float, ...]:
        listed = [given] if self.size == 1 and not checks.is_many(given) else given
        values = tuple(checks.finite(name, value) for value in checks.sequence(name, listed))
        if len(values) != len(self.variables):
            raise InputError(f"{name} is {given!r}. Give a number for each of {self.variables}.")
        return values

    def shift_of(self, control: Control) -> tuple[float, ...]:
        if control.shift == "cancel":
            raise InputError("'cancel' needs a scalar Model. Give a System's shift as numbers.")
        return self.point("shift", self.target if control.shift == "target" else control.shift)

    @property
    def safe_set(self) -> SafeSet:
        return SafeSet(self.safe_formula, POSITIVE, POSITIVE)

    def is_safe(self, states: Array) -> NDArray[np.bool_]:
        """Whether `safe` holds at time 0, at states of shape (n, points)."""
        return self.margin(states) > 0

    @cached_property
    def _target_well(self) -> Array:
        """The stable equilibrium to which the target flows, as a row, or else no row."""
        target = np.array(self.target)
        with np.errstate(all="ignore"):
            if not np.isfinite(self._field(target[:, None])[0]).all():
                raise InputError(
                    f"The drift is undefined at the target {self.target}. "
                    "Check the formulas and the target."
                )
            lengths = equilibria.length_scales(self._field, target, np.abs(target))
            bottom = equilibria.flow_from(self._field, target, lengths)
            well = equilibria.stable_equilibria(self._field, bottom[:, None], lengths)
            if self.drift and len(well) and not equilibria.attracts(self._field, well[0], bottom):
                return well[:0]
            return well

    @cached_property
    def no_well(self) -> str | None:
        if len(self._target_well) or self.timed:
            return self._why_unstable(self.wells[0])
        return (
            f"The target {self.target} is not in a well: it is on a barrier or an endless slope, "
            "the flow from it circles, or the well's bottom has no curvature"
        )

    @cached_property
    def wells(self) -> Array:
        target = np.array(self.target)
        if not len(self._target_well):
            return np.vstack(
                [target, nearest_first(self._equilibria_around(target, 0.0, target), target)]
            )
        return nearest_first(
            self._equilibria_around(self._target_well[0], 0.0, target), self._target_well
        )

    def controlled_wells(self, gain: float, shift: Sequence[float]) -> Array:
        """From many starts over nine decades of distance. A narrow well can still be missed."""
        return self._equilibria_around(self.wells[0], gain, np.array(shift))

    def _equilibria_around(self, well: Array, gain: float, shift: Array) -> Array:
        with np.errstate(all="ignore"):
            lengths = equilibria.length_scales(self._field, well, np.abs([well, shift]).max(axis=0))
            starts = np.column_stack([well, shift, equilibria.newton_starts(well, lengths)])
            found = equilibria.stable_equilibria(self._field, starts, lengths, gain, shift[:, None])
            for axis in range(len(well) if self.drift else 0):
                if self.keeps_sign(axis, starts):
                    found = found[found[:, axis] * well[axis] >= 0]
            return found

    def _field(self, states: Array) -> tuple[Array, Array]:
        return self.linearise(states)[:2]
