"""`dw.sweep`: check the axes that a user gives, and apply methods at every combination of them."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from delaywell import checks
from delaywell.errors import InputError
from delaywell.methods import solver_named
from delaywell.model.forcing import Control, Noise
from delaywell.model.points import MAX_GRID, Grid, check_swept, range_values
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model
from delaywell.sweeps import solve_grid

Numbers = float | Iterable[float] | Mapping[str, Any]


def _axis(name: str, given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        try:
            return range_values(given, partial(checks.finite, "an entry of the range"))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    if not (values := list(given) if checks.is_many(given) else [given]):
        raise InputError(f"{name} is empty. Give at least one value.")
    return values


def sweep(
    model: Model,
    *,
    sigma: Numbers,
    s_cor: Numbers = 0,
    gain: Numbers = 0,
    delay: Numbers = 0,
    shift: float | str | Iterable[float | str] = "target",
    method: str | Iterable[str] = "m2",
    parameters: Mapping[str, Numbers] | None = None,
    calculus: str = "stratonovich",
    progress: bool | None = None,
) -> Any:
    """`solve` at every combination of the values, for the equation

        dx/dt = f(x) - a (x(t - τ) - x̂) + σ g(x) ξ(t).

    The closures solve tens of thousands of points a second.

    Args:
        model: The drift f, the coupling g and the target.
        sigma: The noise intensity σ. This and each later axis is one value, several, or a range
            such as `{"from": 0.1, "to": 10, "count": 5, "scale": "log"}`.
        s_cor: The correlation time of ξ.
        gain: The gain a.
        delay: The delay τ.
        shift: x̂, as a number, "target" or "cancel".
        method: Any method of `solve`.
        parameters: Values for any of the model's parameters, by name. The target follows its well.
        calculus: How to read white noise that multiplies the state, as in `Noise`.
        progress: Whether to show a bar. By default, on a terminal or in a notebook.

    Returns:
        A pandas data frame with the regime table's columns, and a row for each method and point.
        Each swept parameter adds a column. Where a point fails, its `status` says why, such as
        `well_vanished`. Warnings are in the column `warning`.

    Example:
        >>> import delaywell as dw
        >>> table = dw.sweep(dw.BISTABLE, sigma=1.2, s_cor=0.2, gain=[0.2, 0.7, 2.5], delay=0.1)
        >>> table.regime.tolist()
        ['bimodal', 'inflated_tail', 'unimodal']
    """
    checks.arguments(model=(model, Model))
    shifts = (Control(shift=value).shift for value in _axis("shift", shift))
    if not isinstance(parameters := {} if parameters is None else parameters, Mapping):
        raise InputError(f"parameters is {parameters!r}. Give a mapping of names to values.")
    check_swept(parameters, model)
    noises = [Noise(1, value, calculus) for value in _axis("s_cor", s_cor)]
    swept = {
        name: tuple(checks.finite(name, value) for value in _axis(name, values))
        for name, values in parameters.items()
    }
    grid = Grid(
        study="sweep",
        model="model",
        definition=model.definition,
        sigma=tuple(Noise(value).sigma for value in _axis("sigma", sigma)),
        s_cor=tuple(noise.s_cor for noise in noises),
        gain=tuple(checks.finite("gain", value) for value in _axis("gain", gain)),
        delay=tuple(checks.non_negative("delay", value) for value in _axis("delay", delay)),
        shift=tuple(v if isinstance(v, str) else checks.finite("shift", v) for v in shifts),
        methods=tuple(dict.fromkeys(solver_named(name).name for name in _axis("method", method))),
        simulated=False,
        calculus=noises[0].calculus,
        parameters=swept,
    )
    if (size := math.prod([grid.points_per_model, *map(len, swept.values())])) > MAX_GRID:
        raise InputError(
            f"The sweep has {size:,} points, and the limit is {MAX_GRID:,}. "
            "Use fewer values, or split it."
        )
    plainest = Problem(model, min(noises, key=lambda noise: noise.s_cor))
    for name in grid.methods:  # a method that can take no point at all is a mistake
        solver_named(name).check(plainest)
    frame = solve_grid(grid, log=lambda _: None, progress=progress).to_pandas()
    frame.insert(0, "study", grid.study)
    return frame
