"""The stationary density by any method."""

from collections.abc import Sequence
from dataclasses import replace

from delaywell.errors import InputError
from delaywell.model import checks
from delaywell.model.forcing import Control, Noise
from delaywell.model.scalar import Model
from delaywell.model.validity import warn_if_slow
from delaywell.results.density import Density
from delaywell.theory.closure.stationary import stationary_density
from delaywell.theory.closure.sweep import CLOSURES, DEFAULT_TOLERANCE

METHODS = (*CLOSURES, "joint")


def method_named(name: str, choices: Sequence[str]) -> str:
    if not isinstance(name, str) or name.lower() not in choices:
        raise InputError(f"method is {name!r}. Choose from {', '.join(choices)}.")
    return name.lower()


def solve(
    model: Model,
    noise: Noise,
    control: Control | None = None,
    method: str = "m2",
    tol: float = DEFAULT_TOLERANCE,
) -> Density:
    """The stationary density after the small-delay rescaling, which needs gain × delay < 1.

    "m2" is the paper's closure and "m0" Hänggi's. "white" and "white_ito" ignore the noise's
    memory. "joint" needs no closure, and takes about a hundred times as long. `tol` ends
    Algorithm 1. With "m0" and "joint", the shift "cancel" is the one that "m2" finds.
    """
    control = control or Control()
    checks.arguments(model=(model, Model), noise=(noise, Noise), control=(control, Control))
    method, tol = method_named(method, METHODS), checks.positive("tol", tol)
    if method != "joint":
        density = stationary_density(model, noise, control, method, tol)
    elif noise.s_cor == 0:
        density = replace(stationary_density(model, noise, control, "white", tol), method=method)
    else:
        from delaywell.theory.joint import joint_density  # SciPy is slow to import

        density = joint_density(model, noise, control, tol)
    warn_if_slow(model, noise, control)
    return density
