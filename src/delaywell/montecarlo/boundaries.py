"""How a simulation treats the ends of the support, given what `analysis` says of them.

| The end                                          | The stepper                                |
|--------------------------------------------------|--------------------------------------------|
| A reflecting wall                                | pushes the path back (`kernel.walls`)      |
| Singular, under white noise                      | steps exactly in a layer (`kernel.bessel`) |
| Natural, with mass closer than rounding resolves | holds paths at the last distance it can    |
| One that paths pass                              | does nothing, and pilots check that few do |

Near a singular end the equation has no time scale of its own: its rate, (σ g / d)² at the distance
d, plus |F| / d at a pole, grows without bound. So no step is short enough there. The *layer* is
where that rate is too high for the ordinary scheme.

In several variables there is no such classification. The formulas then show only whether the
drift carries the state away.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from delaywell.analysis import runaway
from delaywell.analysis.boundaries import Boundary
from delaywell.analysis.equilibria import length_scales
from delaywell.analysis.landscape import COUPLING, DRIFT
from delaywell.analysis.stability import feedback
from delaywell.arrays import EVERYWHERE, Array, Interval
from delaywell.checks import rounded
from delaywell.errors import InputError
from delaywell.model.dynamics import Dynamics
from delaywell.model.problem import Problem

# The log of a well's density over that in the target's: 2e-9, far under what direct paths resolve.
EMPTY = -20
# Of an end's own size. Its position is known to 13 digits, so a state nearer than this may be on
# the wrong side of the formulas' zero. The formulas keep three digits at the second distance.
LEAST_GAP, SOUND_GAP = 2e-13, 1e-10
# The mass that lies nearer than LEAST_GAP is misplaced. Under the first share no path gets there,
# and over the second the run is refused.
UNSEEN_MASS, MOST_MISPLACED = 1e-12, 0.01
RUNS_AWAY = "The drift carries some paths off to infinity"


class Layer(NamedTuple):
    """Near a singular end, (sign (x - origin))^exponent is a square-root diffusion."""

    end: Boundary
    origin: float
    sign: float
    exponent: float
    holds: float  # a path that reaches the end stays, if the drift away from it is at most this
    reach: Array  # points from next to the end, to as far as the layer may ever extend
    rates: Array  # the end's own, at each of them

    def edge(self, rate: float) -> float:
        """The point beyond which the end's own rate has fallen under this one."""
        slower = np.append(self.rates[:-1] < rate, True)
        return float(self.reach[slower.argmax()])


def _layer(problem: Problem, end: Boundary, other: Boundary) -> Layer:
    model, diffusion, well = problem.model, problem.diffusion, problem.model.landscape.well
    inwards = math.copysign(1, other.position - end.position)
    way = abs(well - end.position) if 0 < abs(well - end.position) < math.inf else None
    way = rounded(way or model.landscape.length, 3)
    shares = np.cumprod(np.full(7000, 0.95))  # products, which every CPU rounds alike
    exponent = 2 - 2 * end.noise_power  # Lamperti's, which makes the noise of z a square root
    steady = not (model.lags or model.timed or problem.control.gain * problem.control.delay)
    if math.isfinite(end.position):
        origin, sign = end.position, inwards
        distances = min(abs(other.position - origin) / 2, 8 * way) * shares
        distances = distances[distances > max(SOUND_GAP * abs(origin), 1e-100 * way)][::-1]
        # A drift that does not vanish at the end is smooth in x itself, but not in a root of it.
        exponent = exponent if steady and math.isfinite(end.pull) else max(exponent, 1.0)
    else:
        origin, sign = other.position if math.isfinite(other.position) else well, -inwards
        distances = (1.5 * max(abs(well - origin), way) / shares[:540])[::-1]  # over 12 decades
    x = origin + sign * distances
    with np.errstate(all="ignore"):
        drift, noise, _ = diffusion.at(x)
        rates = (noise / distances) ** 2 + end.is_pole * np.abs(drift) / distances
    holds = -math.inf
    if steady and end.keeps:
        holds = math.inf
    elif not steady and diffusion.ito and end.noise_power > 0:
        holds = 1e-6 * float(np.abs(drift).max())  # zero, but for the gap to the end
    return Layer(end, origin, sign, exponent, holds, x, np.nan_to_num(rates, nan=math.inf))


@dataclass(frozen=True, eq=False)
class BoundaryRules:
    """For a problem with a plain `Noise`. A pair is for the lower and the upper end."""

    problem: Problem

    @property
    def ends(self) -> tuple[Boundary, ...]:
        return () if self.problem.dynamics.landscape is None else tuple(self.problem.boundaries)

    @cached_property
    def layers(self) -> tuple[Layer | None, ...]:
        if not self.ends or self.problem.noise.s_cor:
            return None, None
        return tuple(
            _layer(self.problem, end, other) if end.singular and end.action != "passes" else None
            for end, other in zip(self.ends, self.ends[::-1], strict=True)
        )

    @property
    def reflecting(self) -> tuple[bool, ...]:
        """The user's walls, but for those that a layer takes care of."""
        pairs = zip(self.problem.dynamics.reflecting, self.layers, strict=True)
        return tuple(reflects and layer is None for reflects, layer in pairs)

    @cached_property
    def limits(self) -> Interval:
        """Beyond these the model means nothing, and nothing keeps paths from going there."""
        limits = list(EVERYWHERE)
        for side, end in enumerate(self.ends):
            if math.isfinite(end.position) and not (self.layers[side] or self.reflecting[side]):
                model = self.problem.model
                beyond = model.terms(np.array(end.position + (end.position - model.target) / 1e6))
                if not (end.noise_power > 0 and np.isfinite(beyond[COUPLING])):
                    limits[side] = end.position
        return limits[0], limits[1]

    @cached_property
    def floors(self) -> Interval:
        """A path that rounds onto a natural end would stay there, so it is held short of it."""
        floors = list(EVERYWHERE)
        for side, end in enumerate(self.ends):
            if end.kind != "natural" or end.keeps or not 0 < abs(end.position) < math.inf:
                continue
            gap, model = LEAST_GAP * abs(end.position), self.problem.model
            mass = min(gap / abs(model.landscape.well - end.position), 1) ** -end.mass_power
            if mass > MOST_MISPLACED:
                raise InputError(
                    f"About {mass:.0%} of the mass lies nearer to {model.variable} = "
                    f"{end.position:g} than double precision resolves. Write the model in the "
                    "distance from there.",
                    "noise_too_weak",
                )
            if mass > UNSEEN_MASS:
                floors[side] = end.position + (gap, -gap)[side]
        return floors[0], floors[1]

    def off_the_ends(self, states: Array, relaxation_rate: float) -> Array:
        """With those that are near a singular end moved out, to where its rate is an ordinary one.

        A step that is chosen for these leaves the rest to the layers.
        """
        edges = list(EVERYWHERE)
        for side, layer in enumerate(self.layers):
            if layer:
                well = np.abs(layer.reach - self.problem.model.landscape.well).argmin()
                edges[side] = layer.edge(max(2 * relaxation_rate, layer.rates[well]))
        return np.clip(states, edges[0], edges[1])

    @cached_property
    def smooth_drift(self) -> bool:
        """Whether the drift's slope stays bounded in the layers, where it then counts as ever."""
        for layer in filter(None, self.layers):
            slopes = np.abs(self.problem.model.terms(layer.reach)[DRIFT + 1])
            if not slopes[0] <= 2 * slopes[len(slopes) * 2 // 3 :].max():
                return False
        return True

    @cached_property
    def losses(self) -> tuple[str | None, ...]:
        """How the state is lost at each end, if it is."""
        name = self.problem.dynamics.variables[0]
        return tuple(end.loss(name) if end.loses else None for end in self.ends)

    @cached_property
    def loss(self) -> str | None:
        """How the state is lost, as a clause, if the formulas show that it is."""
        how = next(filter(None, self.losses), None)
        if not self.ends and drains(self.problem.dynamics, self.problem.control.gain):
            how = "drains away down an endless slope of the potential"
        return how and f"The state {how}"

    @property
    def shielded(self) -> bool:
        """Whether every lost path first crosses an exit, where it is counted and restarted."""
        if not self.ends:
            return self.problem.dynamics.safe is not None
        pairs = zip(self.losses, self.problem.exits, strict=True)
        return all(math.isfinite(way_out) for loss, way_out in pairs if loss)

    @cached_property
    def runs_away(self) -> bool:
        """Whether a path that overflows may have been carried off by the drift, not by the step."""
        return bool(self.loss) or (not self.ends and blows_up(self.problem, np.zeros(1)))

    def all_but_empty(self, wells: Array) -> NDArray[np.bool_]:
        """Which wells hold next to no mass beside the target's, where the formulas show that."""
        problem, control = self.problem, self.problem.control
        remembers = problem.noise.s_cor or problem.dynamics.lags or control.gain * control.delay
        if not self.ends or remembers:
            return np.zeros(len(wells), bool)
        x = np.linspace(problem.model.landscape.well, wells[:, 0], 2001)
        return np.asarray(problem.diffusion.log_density(x)[-1] < EMPTY)

    @property
    def finite_moments(self) -> float:
        """The order from which the moments are infinite, as far as the formulas show it.

        A delay changes the order, and so does colour where the drift grows faster than x.
        """
        problem, control = self.problem, self.problem.control
        if not self.ends or problem.model.lags or control.gain * control.delay:
            return math.inf
        faster = any(math.isinf(end.position) and end.noise_power > 1.01 for end in self.ends)
        return math.inf if faster and problem.noise.s_cor else problem.boundaries.finite_moments


def _outward_rates(dynamics: Dynamics, gain: float, time: float) -> list[Array]:
    target, rays = dynamics.target_state, runaway.all_rays(dynamics.size)
    if dynamics.size == 1:
        rays = np.array([[-1.0, 1.0]])[:, np.isinf(dynamics.support)]

    def force(states: Array) -> Array:
        drift = dynamics.partials(states, time=time).drift
        return np.asarray(drift + feedback(gain, states, target[:, None]))

    return runaway.outward_rates(force, target, rays)


def drains(dynamics: Dynamics, gain: float) -> bool:
    """Whether a flow that cannot turn points outwards for good, along some ray from the target."""
    if dynamics.timed or dynamics.rotates:
        return False
    return any(rates.min() > 0 for rates in _outward_rates(dynamics, gain, 0.0))


def blows_up(problem: Problem, times: Array) -> bool:
    """Whether, at any of these times, the drift can take a state to infinity in a finite time."""
    dynamics, gain = problem.dynamics, problem.control.gain
    times = times if dynamics.timed else times[:1]
    if dynamics.rotates:
        return any(_flow_blows_up(problem, time) for time in np.unique(times[[0, -1]]))
    rays = (rates for time in times for rates in _outward_rates(dynamics, gain, time))
    return any(rates.min() > 0 and rates[-1] > 2 * rates[0] for rates in rays)


def _flow_blows_up(problem: Problem, time: float) -> bool:
    dynamics, gain, centre = problem.dynamics, problem.control.gain, problem.dynamics.wells[0]

    def field(states: Array) -> tuple[Array, Array]:
        drift, jacobian, _ = dynamics.linearise(states, time)
        spring = gain * np.eye(len(centre))[:, :, None]
        return drift + feedback(gain, states, centre[:, None]), jacobian - spring

    with np.errstate(all="ignore"):
        lengths = length_scales(field, centre, np.abs(centre))
        states = runaway.far_states(centre, lengths)
        for axis, start in enumerate(centre):
            if dynamics.keeps_sign(axis, states):  # a population is never negative
                states[axis] = np.copysign(states[axis], start)
    return runaway.flow_blows_up(field, states, centre, lengths)
