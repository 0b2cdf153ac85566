"""The small-delay approximation for a gradient system of several variables (Theorem 1).

With X(t - τ) ≈ X - τ dX/dt, the feedback becomes a quadratic term in the potential and a change of
the clock. `rescale` returns that system, which can be simulated beside the delayed one.
"""

import math
from dataclasses import replace

import numpy as np

from delaywell import checks
from delaywell.errors import InputError
from delaywell.model.filter import Filter
from delaywell.model.forcing import Control, Noise, effective_noise, time_factor
from delaywell.model.system import System


def rescale(
    system: System, noise: Noise | Filter, control: Control
) -> tuple[System, Noise | Filter]:
    """Theorem 1: the system without delay or control that has the small-delay equation's density.

        dX/ds = -∇[V + a |X - x̂|² / 2] + coupling(X) ξ(s),    s = t / (1 - aτ)    (eqs. 11 to 13)

    Its wells, and so the basin behind its risk, are the controlled ones.

    Args:
        system: The gradient system, with the potential V.
        noise: A `Noise` or a `Filter`.
        control: The feedback, with gain × delay below 1.

    Returns:
        The rescaled system and the rescaled noise, to pass to `simulate_system`.

    Example:
        >>> import delaywell as dw
        >>> bowl = dw.System(potential="x^2/2", variables=["x"], target=[0])
        >>> _, noise = dw.rescale(bowl, dw.Noise(1, 0.1), dw.Control(gain=3, delay=0.25))
        >>> noise.sigma, noise.s_cor
        (2.0, 0.4)
    """
    checks.arguments(system=(system, System), control=(control, Control))
    if system.potential is None or system.lags or system.timed:
        raise InputError(
            "Theorem 1 is for a potential, without delayed terms or the time in its formulas. "
            "Pass this system to simulate_system as it is."
        )
    factor = time_factor(control)
    offsets = zip(system.variables, system.shift_of(control), strict=True)
    spring = " + ".join(f"({name} - {value!r})**2" for name, value in offsets)
    effective = replace(system, potential=f"{system.potential} + {control.gain / 2!r}*({spring})")
    if isinstance(noise, Noise):
        return effective, effective_noise(noise, control)
    root = math.sqrt(factor)
    if noise._matrices is not None:
        a, b = map(np.array, noise._matrices)
        return effective, Filter.linear(factor * a, root * b)
    return effective, replace(
        noise,
        drift=[f"{factor!r}*({entry})" for entry in noise.drift],
        diffusion=[[f"{root!r}*({entry})" for entry in row] for row in noise.diffusion],
    )
