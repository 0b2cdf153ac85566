"""The wells of several variables: which basin a state lies in, and when a path has arrived in one.

Without `safe`, a state is unsafe if the uncontrolled flow does not lead from it to the target's
well. `kernel.safe_set` follows that flow, and `descent_for` chooses its step.

An escape ends in another well's *core*, and the next can begin once the path is back in its own.
A core is the set where the squared Mahalanobis distance |W (x - c)|² from the centre of a well's
samples lies between two of its quantiles. That is an ellipsoid for a well, and a shell for a limit
cycle. Pilot paths give the samples, so delays, filters and nonlinearity all count.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from delaywell import checks
from delaywell.arrays import Array, Interval
from delaywell.model.dynamics import Dynamics
from delaywell.montecarlo import boundaries
from delaywell.montecarlo.bins import rounded_to_widths
from delaywell.montecarlo.sdde import SDDE

# The step times the highest rate. A long step would damp a rotation, and move its basin's edge.
GRADIENT_STEP, FIELD_STEP = 1.0, 0.5
LEAST_DESCENT = 1e-3  # of the way to the well, in one step along the slowest direction
STRIDE = 128  # at least, since a descent costs far more than a step
# The quantiles between which a core lies. Where escapes are rare, the rate does not depend on them.
# A small core is closest to the one variable's rule, the bottom of the well, but must be found
# soon.
WELL_CORE, CYCLE_CORE = (0.0, 0.2), (0.4, 0.6)
TOO_STIFF = "The system's rates differ too much to follow its flow back to a well"
MOST_CORES = 8  # the nearest wells
RIDGE = 1e-3  # on the correlations, which are singular where the flow conserves a sum


class Descent(NamedTuple):
    step: float = 0.0  # none is needed, or possible
    too_stiff: bool = False
    stride: int = 0


def is_linear(system: Dynamics) -> bool:
    """Whether the drift's slopes are the same at states over many decades."""
    scattered = np.random.default_rng(0).uniform(-1, 1, (system.size, 121))
    with np.errstate(all="ignore"):
        slopes = system.linearise(system.wells[:1].T + scattered * 4.0 ** np.arange(-60, 61))[1]
    return bool((slopes == slopes[:, :, :1]).all())


def fills_space(system: Dynamics) -> bool:
    """Whether every state is safe. A nonlinear flow may hide a rival, such as a limit cycle."""
    if system.safe is not None or len(system.wells) > 1:
        return False
    return is_linear(system) if system.rotates else not boundaries.drains(system, gain=0.0)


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


def descent_for(equation: SDDE, states: Array, fastest: float, dt: float) -> Descent:
    """For paths that visit these states, at which the highest rate is `fastest`."""
    system = equation.dynamics
    if system.safe_set.coordinate or not system.has_well or is_only_basin(system, states):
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


def whitening(away: Array) -> Array:
    """The lower triangular W that gives departures (n, points) the identity as their covariance.

    It is rounded, so that it is the same on every CPU. A variable that does not vary has no weight.
    """
    spreads = np.array([checks.rounded(math.sqrt((row**2).mean()), 3) or math.inf for row in away])
    scaled = away / spreads[:, None]
    correlations = scaled @ scaled.T / away.shape[1] + RIDGE * np.eye(len(away))
    return np.asarray(np.tril(np.linalg.inv(np.linalg.cholesky(correlations))).round(2) / spreads)


def squared_distances(core: Array, states: Array) -> Array:
    """|W (x - c)|² at states (n, points), summed in one order on every CPU."""
    size = len(states)
    weights = core[size : size * (size + 1)].reshape(size, size)
    components = sum(weights[:, [i]] * (states[i] - core[i]) for i in range(size))
    return np.asarray((np.square(components)).sum(axis=0))


def core_of(states: Array, shares: Interval, centre: Array | None = None) -> Array:
    """From samples (n, points): c, then W by rows, then the two bounds on |W (x - c)|²."""
    if centre is None:
        centre = rounded_to_widths(states.mean(axis=1)[None], states.std(axis=1))[0]
    core = np.concatenate([centre, whitening(states - centre[:, None]).ravel(), [0.0, 0.0]])
    lower, upper = np.quantile(squared_distances(core, states), shares)
    core[-2:] = checks.rounded(lower, 3) if shares[0] else -1.0, checks.rounded(upper, 3)
    return core


def nearest_well(wells: Array, states: Array) -> NDArray[np.intp]:
    """For states (n, points). Each variable's unit is its spread, or the wells' spacing in it."""
    units = np.maximum(
        np.ptp(np.quantile(states, [0.16, 0.84], axis=1), axis=0) / 2,
        np.ptp(wells, axis=0) / len(wells),
    )
    away = (states - wells[:, :, None]) / np.where(units > 0, units, 1)[:, None]
    return np.asarray((away**2).sum(axis=1).argmin(axis=0))


def belongs_to(equation: SDDE, well: int, states: Array) -> NDArray[np.bool_]:
    """Which of the states (n, points) are safe, or without `safe` nearest to this well."""
    dynamics, wells = equation.dynamics, equation.wells
    if equation.has_edge:
        return np.asarray(dynamics.margin(states) > 0)
    return np.asarray(nearest_well(wells, states) == well)


def cores_for(equation: SDDE, own: Array, sample: Callable[[SDDE, Array], Array]) -> Array | None:
    """The target's core, from its `own` samples, and then those that are exits.

    `sample` gives the states of pilot paths of an equation, from a start. The exits are the wells
    without control, as in one variable, so their paths run without it.
    """
    dynamics = equation.dynamics
    if equation.landscape or not (dynamics.has_well or dynamics.safe):
        return None

    def kept(well: int, states: Array) -> Array:
        inside = belongs_to(equation, well, states)
        return states[:, inside] if inside.sum() > 10 * len(states) else states

    cores = [core_of(kept(0, own), WELL_CORE if dynamics.has_well else CYCLE_CORE)]
    for well in range(1, min(len(equation.wells), MOST_CORES) if dynamics.safe is None else 0):
        states = kept(well, sample(replace(equation, gain=0.0), equation.wells[well]))
        cores.append(core_of(states, WELL_CORE, equation.wells[well]))
    return np.array(cores)
