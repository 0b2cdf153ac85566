"""The rates that an equation shows at its target, before any path has run.

The *relaxation rate* is the slowest decay in the target's well. It is the unit in which pilot runs
and burn-ins are measured. The *least rate* is one that the step must resolve although the drift's
slope does not show it: that of a wall's boundary layer, of a lightly damped oscillation, or of a
delay near its Hopf bifurcation. The percentages below are measured as those in `choice` are.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from delaywell.analysis.landscape import COUPLING, DRIFT
from delaywell.analysis.stability import Linearisation, fastest_rate, feedback
from delaywell.arrays import EVERYWHERE, Array
from delaywell.model.dynamics import Dynamics
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model
from delaywell.montecarlo.timestep.approach import approach_rate
from delaywell.montecarlo.timestep.slopes import signed_slopes, slopes

# A well counts as flat, as that of -x³ is, if the noise reaches rates this many times that at its
# bottom. It only picks the first guess at a time scale, which the pilots then correct.
FLAT = 100
# A drift f presses paths into a layer at a wall, which has the rate (f / σg)². A reflection is
# exact for a constant drift, so only this share of that rate counts. For f = -1 the mean is off by
# +0.14% ± 0.09%, and by +0.09% ± 0.12% if the share is halved.
LAYER_SHARE = 0.1
# Heun's method feeds an oscillation of frequency ω with energy, at the rate ω⁴ dt³ / 4. This keeps
# that under a thousandth of the damping, down to a damping of ω / MOST_QUALITY. At ω / 100 the
# variance is off by -0.12% ± 0.12%, and by -0.04% ± 0.14% if the constant is halved.
ANTIDAMPING, MOST_QUALITY = 0.05, 1000
# A delay's loop that amplifies the frequency ω by A biases the variance by about A (ω dt)² / 14.
# The rate ω √(A / 4) keeps that near 0.05%. At gain × delay = 1.5 the variance is off by -0.10%,
# and by -0.07% if the share is halved. The other two are limits on the cost.
LOOP_SHARE, MOST_AMPLIFICATION, FREQUENCIES = 0.25, 100, 1000


class TimeScales(NamedTuple):
    relaxation_rate: float  # the slowest in the target's well, without control; or any rough rate
    least_rate: float  # that the step must resolve, wherever paths go
    # These two are known from the formulas for one variable alone. Otherwise pilots must show them.
    noise_at_well: float = math.nan  # σ |g|
    approach_rate: float = 0.0  # on the distance to a safe edge that plain paths reach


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


def _rough_rate(problem: Problem, state: Array) -> float:
    """Without a well: the slopes at the target, or else the feedback, a delay or the unit."""
    dynamics = problem.dynamics
    rate = float(fastest_rate(slopes(dynamics, state[:, None])[0][:, :, 0]))
    return rate or abs(problem.control.gain) or 1 / max(dynamics.delays, default=1.0)


def _between_walls(model: Model, noise: float) -> float:
    """The slowest rate of diffusion between two walls."""
    width = model.support[1] - model.support[0]
    return (math.pi * noise / width) ** 2 / 2 if all(model.reflecting) else 0.0


def holding_rate(force: Callable[[Array], Array], well: float, noise: float) -> float:
    """The rate |f| / d of a flat well, at the distance d where |f| d first exceeds noise²."""
    distances = 2.0 ** np.arange(-150, 151)
    with np.errstate(all="ignore"):
        pull = np.fmax(*np.abs(force(well + np.outer([-1, 1], distances))))
        held = np.flatnonzero(pull * distances > noise * noise)[:1]
        return float((pull / distances)[held].sum()) if noise else 0.0


def scalar_relaxation_rate(problem: Problem, noise_at_well: float) -> float:
    """The slope at the well's bottom, or what stands in for it where the drift is flat."""
    model = problem.model
    well, no_well = model.landscape.well, model.landscape.no_well
    with np.errstate(all="ignore"):
        drift, slope = model.terms(np.array(well))[DRIFT : DRIFT + 2].tolist()
    steady = drift if no_well else 0.0
    at_spread = holding_rate(lambda x: model.terms(x)[DRIFT] - steady, well, noise_at_well)
    if model.lags:  # a delayed force cannot act sooner than its delay, however weak the noise
        at_spread = min(at_spread, 1 / max(model.delays))
    at_bottom = (abs(slope) if no_well else -slope) if math.isfinite(slope) else 0.0
    rate = (at_spread if at_spread > FLAT * at_bottom else at_bottom) + _between_walls(
        model, noise_at_well
    )
    exits = EVERYWHERE if model.edge_moves else problem.exits  # which are then no values of x
    if not rate and math.isfinite(distance := min(abs(edge - well) for edge in exits)):
        # A constant drift has no rate but that of its way to an exit. Its passages all take about
        # as long, so the factor 4 divides one into a hundred steps.
        rate = 4 * abs(drift) / distance + (noise_at_well / distance) ** 2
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


def resonance_rate(problem: Problem, well: Array) -> float:
    """What delays ask of the step, when they bring the target near to oscillating by itself."""
    dynamics, control = problem.dynamics, problem.control
    if not (dynamics.lags or control.gain * control.delay):
        return 0.0
    jacobian = signed_slopes(dynamics, well[:, None])[0][:, :, 0]
    linear = Linearisation.of(jacobian, dynamics.lags, dynamics.delays)
    linear = linear.with_feedback(control.gain, control.delay)
    if not (bound := linear.root_bound):
        return 0.0
    frequency = bound * (np.arange(FREQUENCIES) + 0.5) / FREQUENCIES
    response = np.linalg.solve(*linear.at_frequencies(frequency))
    amplification = np.minimum(np.abs(np.linalg.eigvals(response)).max(axis=1), MOST_AMPLIFICATION)
    return float((frequency * np.sqrt(LOOP_SHARE * amplification)).max())


def time_in_well(problem: Problem, well: Array) -> float:
    """The controlled drift's relaxation time at any well, or 0 if the formulas show none."""
    if problem.dynamics.landscape is None:
        jacobian = np.nan_to_num(problem.dynamics.linearise(well[:, None])[1][:, :, 0])
        rate = problem.control.gain - float(np.linalg.eigvals(jacobian).real.max())
        return 1 / rate if rate > 0 and problem.dynamics.has_well else 0.0
    with np.errstate(all="ignore"):
        force, coupling, slope = np.ravel(problem.controlled_terms(well)).tolist()
    noise = problem.noise.sigma * coupling or math.inf
    if well[0] in problem.model.support and force:
        time = (noise / force) ** 2  # in the layer that the drift presses against a wall
    elif slope < 0:
        met = holding_rate(lambda x: problem.controlled_terms(x)[0], well[0], noise)
        time = 1 / met if met > -FLAT * slope else -1 / slope
    else:  # a flat well has no rate of its own, but noise takes some time to cross it
        time = (problem.model.landscape.length / noise) ** 2
    return float(time) if time < math.inf else 0.0
