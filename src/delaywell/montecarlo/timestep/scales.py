"""The rates that an equation shows at its target, before any path has run."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from delaywell.analysis.landscape import COUPLING, DRIFT
from delaywell.analysis.stability import fastest_rate, feedback
from delaywell.arrays import Array
from delaywell.model.dynamics import Dynamics
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model
from delaywell.montecarlo.timestep.approach import approach_rate
from delaywell.montecarlo.timestep.slopes import signed_slopes, slopes

FLAT = 100  # a well is flat if the noise meets rates this many times that at its bottom
# A reflection is exact for a constant drift, so the layer at a wall may relax within two steps.
LAYER_SHARE = 0.1
# Heun's method feeds an oscillation of frequency ω with energy, at the rate ω⁴ dt³ / 4. This keeps
# that under a thousandth of the damping, down to a damping of ω / MOST_QUALITY.
ANTIDAMPING, MOST_QUALITY = 0.05, 1000
# A delay's loop that amplifies the frequency ω by A biases the variance by about A (ω dt)² / 14.
LOOP_SHARE, MOST_AMPLIFICATION, FREQUENCIES = 0.25, 100, 1000


class TimeScales(NamedTuple):
    relaxation_rate: float  # the slowest in the target's well, without control; or any rough rate
    least_rate: float  # that the step must resolve, wherever paths go
    # These two are known from the formulas for one variable alone. Otherwise pilots must show them.
    noise_at_well: float = math.nan  # σ |g|
    approach_rate: float = 0.0  # on the way to a safe edge that plain paths reach


def time_scales(problem: Problem) -> TimeScales:
    dynamics, control = problem.dynamics, problem.control
    resonance = resonance_rate(problem, dynamics.wells[0])
    if dynamics.landscape is None:
        oscillation = oscillation_rate(dynamics, 0.0 if control.delay else control.gain)
        return TimeScales(system_relaxation_rate(problem, dynamics), max(oscillation, resonance))
    coupling = problem.model.terms(np.array(dynamics.landscape.well))[COUPLING]
    noise = problem.noise.sigma * abs(float(coupling))
    rate = scalar_relaxation_rate(problem, noise)
    least = max(wall_rate(problem, noise), resonance)
    return TimeScales(rate, least, noise, approach_rate(problem, noise / math.sqrt(rate)))


def _rough_rate(problem: Problem, home: Array) -> float:
    """Without a well: the slopes at the target, or else the feedback, a delay or the unit."""
    dynamics = problem.dynamics
    rate = float(fastest_rate(slopes(dynamics, home[:, None])[0][:, :, 0]))
    return rate or abs(problem.control.gain) or 1 / max(dynamics.delays, default=1.0)


def _between_walls(model: Model, noise: float) -> float:
    """The slowest rate of diffusion between two walls."""
    width = model.support[1] - model.support[0]
    return (math.pi * noise / width) ** 2 / 2 if all(model.reflecting) else 0.0


def holding_rate(force: Callable[[Array], Array], well: float, noise: float) -> float:
    """A flat well has no rate at its bottom, but has one where the force holds the noise."""
    distances = 2.0 ** np.arange(-150, 151)
    with np.errstate(all="ignore"):
        pull = np.fmax(*np.abs(force(well + np.outer([-1, 1], distances))))
        held = np.flatnonzero(pull * distances > noise * noise)[:1]
        return float((pull / distances)[held].sum()) if noise else 0.0


def scalar_relaxation_rate(problem: Problem, noise_at_well: float) -> float:
    model = problem.model
    well, no_well = model.landscape.well, model.landscape.no_well
    with np.errstate(all="ignore"):
        drift, slope = model.terms(np.array(well))[DRIFT : DRIFT + 2].tolist()
    steady = drift if no_well else 0.0
    met = holding_rate(lambda x: model.terms(x)[DRIFT] - steady, well, noise_at_well)
    if model.lags:  # a late force lets paths swing for as long as its delay, however weak the noise
        met = min(met, 1 / max(model.delays))
    at_bottom = (abs(slope) if no_well else -slope) if math.isfinite(slope) else 0.0
    rate = (met if met > FLAT * at_bottom else at_bottom) + _between_walls(model, noise_at_well)
    if not rate and math.isfinite(way := min(abs(edge - well) for edge in problem.exits)):
        # A constant drift has no other. It takes a hundred steps, since its passages are all alike.
        rate = 4 * abs(drift) / way + (noise_at_well / way) ** 2
    return rate if 0 < rate < math.inf else _rough_rate(problem, np.array([well]))


def system_relaxation_rate(problem: Problem, system: Dynamics) -> float:
    if not system.has_well:
        return _rough_rate(problem, system.wells[0])
    jacobian = system.linearise(system.wells[:1].T)[1][:, :, 0]
    return -float(np.linalg.eigvals(jacobian).real.max())


def wall_rate(problem: Problem, noise_at_well: float) -> float:
    """What walls ask of the step: to resolve the gap, and the layer that a drift presses on one."""
    model, rates = problem.model, [_between_walls(problem.model, noise_at_well)]
    for wall, reflects, inwards in zip(model.support, model.reflecting, (1, -1), strict=True):
        if reflects:
            terms = model.terms(np.array(wall))
            force = terms[DRIFT] + feedback(problem.control.gain, wall, problem.shift)
            if inwards * force < 0 < (noise := problem.noise.sigma * abs(terms[COUPLING])):
                rates.append(LAYER_SHARE * float(force / noise) ** 2)
    return max(filter(math.isfinite, rates))


def oscillation_rate(system: Dynamics, gain: float) -> float:
    """What a lightly damped oscillation at the target asks of the step."""
    jacobian = np.nan_to_num(system.linearise(system.wells[:1].T)[1][:, :, 0], posinf=0, neginf=0)
    roots = np.linalg.eigvals(jacobian) - gain
    frequency = np.abs(roots.imag)
    damping = np.maximum(2 * np.abs(roots.real), frequency / MOST_QUALITY)
    quality = np.divide(frequency, damping, out=np.zeros(len(roots)), where=frequency > 0)
    return float((frequency * np.cbrt(ANTIDAMPING * quality)).max())


def resonance_rate(problem: Problem, home: Array) -> float:
    """What delays ask of the step, when they bring the target near to oscillating by itself."""
    dynamics, control, size = problem.dynamics, problem.control, len(home)
    if not (dynamics.lags or control.gain * control.delay):
        return 0.0
    found = signed_slopes(dynamics, home[:, None])[0][:, :, 0]
    late = np.zeros((1 + len(dynamics.delays), size, size))
    late[0] = -control.gain * np.eye(size)
    for column, lag in zip(found.T[size:], dynamics.lags, strict=True):
        late[1 + lag.delay, :, lag.variable] = column
    present = found[:, :size]
    reach = float(fastest_rate(np.abs(present) + np.abs(late).sum(axis=0)))
    if not reach:
        return 0.0
    frequency = reach * (np.arange(FREQUENCIES) + 0.5) / FREQUENCIES
    phases = np.exp(-1j * np.outer(frequency, [control.delay, *dynamics.delays]))
    loop = np.tensordot(phases, late, 1)
    response = np.linalg.solve(1j * frequency[:, None, None] * np.eye(size) - present - loop, loop)
    amplification = np.minimum(np.abs(np.linalg.eigvals(response)).max(axis=1), MOST_AMPLIFICATION)
    return float((frequency * np.sqrt(LOOP_SHARE * amplification)).max())
