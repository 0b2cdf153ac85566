"""What pilot paths can show that rules a simulation out."""

import numpy as np

from delaywell.errors import InputError, SolverError
from delaywell.model.formulas import Array
from delaywell.montecarlo.paths.equation import Equation
from delaywell.montecarlo.paths.runner import divergence

MOST_BEYOND_WALL = 1e-3
LEAST_KICK = 1e3  # what the noise adds in a step, in gaps between doubles
PAST_A_WALL = 'Widen the domain, or lower sigma. To turn them back there, give boundary="reflect".'
PAST_A_POLE = (
    "The drift has a pole there, which the noise or a step carries paths across. "
    "Lower sigma or dt, or use solve."
)
PAST_A_ROOT = (
    "The noise vanishes there, but the drift is too weak to keep steps from crossing. "
    "Lower sigma, or use solve."
)


def past_a_wall(equation: Equation, wall: float) -> str:
    """The remedy. A wider domain is none where the drift pushes back without bound."""
    way = equation.wells[0, 0] - wall
    near, nearer = equation.drift(wall + way * np.array([[1e-6, 1e-9]]))[0] * way
    return PAST_A_POLE if nearer > 10 * near > 0 else PAST_A_WALL


def check_walls(equation: Equation, x: Array) -> None:
    if (landscape := equation.landscape) is None:
        return
    ends = landscape.lower, landscape.upper
    for wall, end, beyond in zip(equation.walls, ends, (np.less, np.greater), strict=True):
        if (share := beyond(x, wall).sum() / max(x.size, 1)) > MOST_BEYOND_WALL:
            remedy = PAST_A_ROOT if end.kind == "zero" else past_a_wall(equation, wall)
            raise InputError(
                f"Paths spend {share:.1%} of their time beyond {equation.states.variables[0]} = "
                f"{wall:g}, where the model ends. {remedy}",
                "domain_cuts_density",
            )


def check_precision(equation: Equation, dt: float) -> None:
    well = equation.wells[0, 0]
    if 0 < equation.spread(dt) < LEAST_KICK * np.spacing(abs(well)):
        raise InputError(
            f"The noise is too weak to move a state of {well:g} in double precision. "
            "Write the model in the distance from the target.",
            "noise_too_weak",
        )


def unbounded(equation: Equation, dt: float) -> SolverError:
    if equation.loss or equation.has_well:
        return divergence(equation, dt, "unbounded")
    return SolverError(
        "The paths grow without bound, so there is no stationary density. "
        f"{equation.dynamics.no_well}. Use trajectories to see them.",
        "unbounded",
    )
