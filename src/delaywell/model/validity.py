"""When a problem strains the theory's assumptions."""

from collections.abc import Sequence
from typing import Any

from delaywell.errors import InputError
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model


def theory_warnings(
    model: Model,
    sigma: Sequence[float],
    s_cor: Sequence[float],
    gain: Sequence[float],
    delay: Sequence[float],
    shift: Sequence[Any],
) -> list[str | None]:
    """For each of many problems, why the small-delay step or a closure may be off, if it may."""
    limit = model.landscape.lyapunov_time

    def warning(s_cor: float, gain: float, delay: float) -> str | None:
        scales = {"the delay": delay if gain else 0.0, "the correlation time": s_cor}
        long = [name for name, time in scales.items() if time > limit * (1 + 1e-9)]
        if not long:
            return None
        return (
            f"{' and '.join(long).capitalize()} exceed{'s' * (len(long) == 1)} the Lyapunov time "
            f"{limit:.3g}, so the theory may be off. Check by simulation."
        )

    return list(map(warning, s_cor, gain, delay))


def theory_warning(problem: Problem) -> str | None:
    noise, control = problem.noise, problem.control
    numbers = [noise.sigma], [noise.s_cor], [control.gain], [control.delay]
    return theory_warnings(problem.model, *numbers, [control.shift])[0]


def check_start(model: Model, mean: float, std: float) -> None:
    lower, upper = model.landscape.lower.position, model.landscape.upper.position
    if not lower < mean - 4.5 * std < mean + 4.5 * std < upper:
        raise InputError(
            f"The start, with mean {mean:g} and std {std:g}, spills out of the support "
            f"({lower:g}, {upper:g}). Move it or narrow it."
        )
