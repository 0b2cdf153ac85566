"""Many problems at once."""

from collections.abc import Iterable
from typing import Any

from delaywell.errors import InputError
from delaywell.grids import solve_grid
from delaywell.methods import solver_named
from delaywell.model import checks
from delaywell.model.forcing import Control, Noise
from delaywell.model.points import Grid
from delaywell.model.scalar import Model

Numbers = float | Iterable[float]


def _axis(name: str, given: Any) -> list[Any]:
    one = isinstance(given, str) or not isinstance(given, Iterable)
    if not (values := [given] if one else list(given)):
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
) -> Any:
    """`solve` at every combination of the values, for the equation

        dx/dt = f(x) - a (x(t - τ) - x̂) + σ g(x) ξ(t).

    The closures solve tens of thousands of points a second.

    Args:
        model: The drift f, the coupling g and the target.
        sigma: The noise intensity σ. This and each later argument is one value or several.
        s_cor: The correlation time of ξ.
        gain: The gain a.
        delay: The delay τ.
        shift: x̂, as a number, "target" or "cancel".
        method: Any method of `solve`.

    Returns:
        A pandas data frame with the regime table's columns, and a row for each method and point.
        Where a point fails, its `status` says why. Warnings are in the column `warning`.

    Example:
        >>> import delaywell as dw
        >>> table = dw.sweep(dw.BISTABLE, sigma=1.2, s_cor=0.2, gain=[0.2, 0.7, 2.5], delay=0.1)
        >>> table.regime.tolist()
        ['bimodal', 'inflated_tail', 'unimodal']
    """
    checks.arguments(model=(model, Model))
    shifts = (Control(shift=value).shift for value in _axis("shift", shift))
    grid = Grid(
        study="sweep",
        model="model",
        definition=model.definition,
        sigma=tuple(Noise(value).sigma for value in _axis("sigma", sigma)),
        s_cor=tuple(checks.non_negative("s_cor", value) for value in _axis("s_cor", s_cor)),
        gain=tuple(checks.non_negative("gain", value) for value in _axis("gain", gain)),
        delay=tuple(checks.non_negative("delay", value) for value in _axis("delay", delay)),
        shift=tuple(v if isinstance(v, str) else checks.finite("shift", v) for v in shifts),
        methods=tuple(solver_named(name).name for name in _axis("method", method)),
        simulated=False,
    )
    frame = solve_grid(grid, log=lambda _: None).to_pandas()
    frame.insert(0, "study", grid.study)
    return frame
