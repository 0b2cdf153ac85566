"""How the basin of a system's target is found: by following the uncontrolled flow from a sample."""

from typing import NamedTuple

import numpy as np

from delaywell import checks
from delaywell.arrays import Array
from delaywell.model.dynamics import Dynamics
from delaywell.montecarlo import boundaries
from delaywell.montecarlo.sdde import SDDE

# The step times the highest rate. A long step would damp a rotation, and move its basin's edge.
GRADIENT_STEP, FIELD_STEP = 1.0, 0.5
LEAST_DESCENT = 1e-3  # of the way to the well, in one step along the slowest direction
STRIDE = 128  # at least, since a descent costs far more than a step


class Descent(NamedTuple):
    step: float = 0.0  # none is needed, or possible
    too_stiff: bool = False
    stride: int = 0


def fills_space(system: Dynamics) -> bool:
    """Whether every state is safe. A nonlinear flow may hide a rival, such as a limit cycle."""
    if system.safe is not None or len(system.wells) > 1:
        return False
    if not system.rotates:
        return not boundaries.drains(system, gain=0.0)
    scattered = np.random.default_rng(0).uniform(-1, 1, (len(system.variables), 121))
    with np.errstate(all="ignore"):
        slopes = system.linearise(system.wells[:1].T + scattered * 4.0 ** np.arange(-60, 61))[1]
    return bool((slopes == slopes[:, :, :1]).all())


def _metrics(system: Dynamics) -> list[Array]:
    """Forms P in which the distance from the well may shrink: the plain one, and Lyapunov's."""
    unit = np.eye(len(system.variables))
    if system.potential is not None:
        return [unit]
    slopes = system.linearise(system.wells[:1].T)[1][:, :, 0].T
    lyapunov = np.kron(slopes, unit) + np.kron(unit, slopes)
    form: Array = np.linalg.lstsq(lyapunov, -unit.ravel(), rcond=None)[0].astype(float)
    return [unit, form.reshape(unit.shape)]


def is_only_basin(system: Dynamics, states: Array) -> bool:
    """Whether the force points back at the only well, from the states and from well beyond them."""
    well = system.wells[0, :, None]
    away = np.hstack([stretch * (states[:, ::8] - well) for stretch in (0.5, 1, 2, 4)])
    with np.errstate(all="ignore"):
        force = system.linearise(well + away)[0]
        outward = [((force * (form @ away)).sum(axis=0) > 0).any() for form in _metrics(system)]
    return len(system.wells) == 1 and not all(outward)


def descent_for(
    system: Dynamics, equation: SDDE, states: Array, fastest: float, dt: float
) -> Descent:
    if not system.has_well or is_only_basin(system, states):
        return Descent()
    gradient = system.potential is not None
    step = checks.rounded((GRADIENT_STEP if gradient else FIELD_STEP) / fastest, 1)
    if step * equation.scales.relaxation_rate <= LEAST_DESCENT:
        return Descent(too_stiff=True)
    # Samples of a weakly damped flow add little until it has relaxed.
    relaxed = (
        0 if gradient else 2 * round(checks.rounded(0.25 / equation.scales.relaxation_rate, 2) / dt)
    )
    return Descent(step, stride=max(STRIDE, relaxed))
