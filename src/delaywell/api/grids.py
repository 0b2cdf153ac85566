"""`dw.sweep`: check the axes that a user gives, and apply methods at every combination of them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

from delaywell import checks
from delaywell.errors import InputError
from delaywell.methods import METHODS, Method
from delaywell.model.forcing import Noise
from delaywell.model.points import (
    DEFAULT_PATHS,
    MAX_GRID,
    Grid,
    Point,
    check_swept,
    checked_shifts,
    derived_seed,
    range_values,
)
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model
from delaywell.model.system import System
from delaywell.sweeps import Options, solve_grid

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


def _sampling(paths: int, rtol: float, seed: int, threads: int | None) -> Options:
    """The simulations' arguments. They are checked here, or every point would fail on them."""
    # A sweep of the theory alone does not wait for these imports.
    from delaywell.montecarlo.pilot import Overrides
    from delaywell.montecarlo.runner import Sampling

    sampling = Sampling(paths, seed, threads)
    if not 0 < checks.finite("rtol", rtol) < 1:
        raise InputError(f"rtol is {rtol}. Give a relative error between 0 and 1, such as 0.05.")

    def options(method: Method, point: Point) -> dict[str, Any]:
        own_seed = derived_seed(sampling.seed, point.digest)
        by_method: dict[str, dict[str, Any]] = {
            "mc": {"sampling": replace(sampling, seed=own_seed), "overrides": Overrides()},
            "rare": {"rtol": rtol, "seed": own_seed, "threads": threads, "progress": False},
        }
        return by_method.get(method.name, {})

    return options


def sweep(
    model: Model | System,
    *,
    sigma: Numbers,
    s_cor: Numbers = 0,
    gain: Numbers = 0,
    delay: Numbers = 0,
    shift: float | str | Iterable[Any] = "target",
    method: str | Iterable[str] = "m2",
    parameters: Mapping[str, Numbers] | None = None,
    calculus: str = "stratonovich",
    paths: int = DEFAULT_PATHS,
    rtol: float = 0.05,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
) -> Any:
    """Solve or simulate at every combination of the values, for the equation

        dx/dt = f(x) - a (x(t - τ) - x̂) + σ g(x) ξ(t).

    The closures solve tens of thousands of points a second.

    Args:
        model: The drift f, the coupling g and the target. A `System` takes "mc" and "rare".
        sigma: The noise intensity σ. This and each later axis is one value, several, or a range
            such as `{"from": 0.1, "to": 10, "count": 5, "scale": "log"}`.
        s_cor: The correlation time of ξ.
        gain: The gain a.
        delay: The delay τ.
        shift: x̂, as a number, "target" or "cancel". For a `System`, "target" or one state.
        method: Any method of `solve`, "mc" for `simulate`, or "rare" for `simulate_rare`.
        parameters: Values for any of the model's parameters, by name. The target follows its well.
        calculus: How to read white noise that multiplies the state, as in `Noise`.
        paths: The number of paths at each point, for "mc".
        rtol: The relative standard error to reach at each point, for "rare".
        seed: Each point's seed derives from this and from the point, as in the workflow. So the
            points' errors are independent, and more points leave the others as they were.
        threads: For "mc" and "rare". All cores by default. No result depends on it.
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
    if not isinstance(model, Model | System):
        raise InputError(f"model is {model!r}. Give a dw.Model or a dw.System.")
    shifts = _axis("shift", shift)
    if isinstance(model, System) and all(isinstance(value, Real) for value in shifts):
        shifts = [shifts]  # one state, as `Control` takes it
    if not isinstance(parameters := {} if parameters is None else parameters, Mapping):
        raise InputError(f"parameters is {parameters!r}. Give a mapping of names to values.")
    check_swept(parameters, model.definition)
    noises = [Noise(1, value, calculus) for value in _axis("s_cor", s_cor)]
    swept = {
        name: tuple(checks.finite(name, value) for value in _axis(name, values))
        for name, values in parameters.items()
    }
    grid = Grid(
        study="sweep",
        model="model",
        definition=model.definition,
        sigma=tuple(checks.positive("sigma", value) for value in _axis("sigma", sigma)),
        s_cor=tuple(noise.s_cor for noise in noises),
        gain=tuple(checks.finite("gain", value) for value in _axis("gain", gain)),
        delay=tuple(checks.non_negative("delay", value) for value in _axis("delay", delay)),
        shift=checked_shifts(shifts, model),
        methods=tuple(
            dict.fromkeys(checks.choice("method", m, METHODS) for m in _axis("method", method))
        ),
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
        try:
            METHODS[name].check(plainest)
        except InputError as error:
            hint = 'In a sweep, simulate is method="mc", and simulate_rare is "rare".'
            raise InputError(f"{error} {hint}", error.cause) from None
    sampled = any(METHODS[name].sampled for name in grid.methods)
    options = {"options": _sampling(paths, rtol, seed, threads)} if sampled else {}
    frame = solve_grid(grid, lambda _: None, 0, None, progress, **options).to_pandas()
    frame.insert(0, "study", grid.study)
    return frame
