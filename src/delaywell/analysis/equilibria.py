"""Find the stable equilibria of a flow dx/dt = f(x) in several variables, whatever their units.

Every tolerance is relative to `length_scales`, which are measured from the formulas. The target's
equilibrium is found by integrating the flow, and polished by Newton's method. The others are found
by Newton's method from many starts, so one with a narrow basin can be missed. An equilibrium is
stable if all eigenvalues of its Jacobian have negative real parts.

For a gradient flow, f = -∇V, these are the minima of V, and the Jacobian is minus V's Hessian.
The *curvatures* are its diagonal.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from delaywell.analysis.stability import fastest_rate, feedback
from delaywell.arrays import Array
from delaywell.checks import rounded

# From states of shape (n, points) to the drift and its Jacobian there.
Field = Callable[[Array], tuple[Array, Array]]
# Limits on the work. At a simple root, Newton's method needs a handful of steps.
NEWTON_STEPS, FLOW_STEPS = 60, 2000
# In units of `length_scales`. Newton's method squares its error, so after a step under SETTLED it
# is at rounding. Roots closer than DISTINCT, a hundred times that, are one. They are rounded to
# DIGITS, far above the rounding, so that they are the same on every machine.
SETTLED, DISTINCT, DIGITS = 1e-8, 1e-6, 9


def length_scales(field: Field, centre: Array, fallback: Array) -> Array:
    """For each variable, how far from `centre` a curvature of the potential changes by half.

    A variable without such a distance takes the one that costs as much energy as another's.
    A quadratic potential has no length at all, and then each variable's own size will do, which is
    at least its `fallback`.
    """
    size, distances = len(centre), 2.0 ** np.arange(-200, 201)
    drift, jacobian = field(centre[:, None])
    slopes = jacobian[:, :, 0]
    curvatures = np.diagonal(slopes)
    sizes = np.abs(slopes) + np.sqrt(np.abs(np.outer(curvatures, curvatures)))
    gradient = not (np.abs(slopes - slopes.T) > 1e-9 * sizes).any()
    curved, lengths = curvatures != 0, np.full(size, math.inf)
    # With inertia or rotation, the forces lie off the diagonal.
    units = np.abs(np.diag(curvatures) if gradient else slopes)
    if not gradient:  # a term of the diagonal matters once it rivals the slowest decay
        decay = np.abs(np.linalg.eigvals(np.nan_to_num(slopes)).real).min()
        least = max(decay, 1e-3 * float(fastest_rate(slopes)))
        np.fill_diagonal(units, np.maximum(np.abs(curvatures), least))
    nonzero = units != 0
    for axis, way in enumerate(np.eye(size)):
        for sign in (-1, 1):
            there = field(centre[:, None] + sign * np.outer(way, distances))[1]
            bent = ~(np.abs(there[nonzero].T - slopes[nonzero]) < 0.5 * units[nonzero]).all(axis=1)
            lengths[axis] = distances[bent].min(initial=lengths[axis])
    own = np.maximum(_sizes_at_rest(slopes, drift[:, 0], centre), fallback)
    if np.isinf(lengths).all():
        return np.where(own > 0, own, own.max() or 1.0)
    if gradient:
        stiffness = np.sqrt(np.abs(curvatures))
        alike = np.min((lengths * stiffness)[curved], initial=math.inf) / stiffness
    else:  # how far the others' lengths drive it, in the flow's own time
        alike = np.abs(slopes) @ np.where(np.isinf(lengths), 0, lengths) / fastest_rate(slopes)
    unrelated = np.where(own > 0, own, lengths.min())
    alike = np.where((alike > 0) & (alike < math.inf), alike, unrelated)
    return np.where(np.isinf(lengths), alike, lengths)


def _sizes_at_rest(slopes: Array, drift: Array, centre: Array) -> Array:
    """The size that each variable would have at the linearised equilibrium, if no terms cancelled.

    The rounding error of that equilibrium is in proportion to this.
    """
    try:
        inverse = np.linalg.inv(slopes)
    except np.linalg.LinAlgError:
        return np.zeros(len(centre))
    sizes = np.abs(inverse) @ (np.abs(slopes) @ np.abs(centre) + np.abs(drift))
    return np.array([rounded(size, 3) for size in np.nan_to_num(sizes, posinf=0)])


def flow_from(field: Field, start: Array, lengths: Array, duration: float = 0.0) -> Array:
    """Where the flow carries `start` in `duration`, or in a hundred of its fastest times if longer.

    Newton's method alone could leap out of the basin.
    """
    from scipy.integrate import BDF

    rate = float(fastest_rate(field(start[:, None])[1][:, :, 0])) or 1.0

    def drift(_: float, scaled: Array) -> Array:
        force = field((start + lengths * scaled)[:, None])[0][:, 0]
        return np.asarray(np.clip(np.nan_to_num(force / (lengths * rate)), -1e50, 1e50))

    flow = BDF(drift, 0, np.zeros(len(start)), max(100, duration * rate))
    for _ in range(FLOW_STEPS):
        if flow.status != "running" or np.abs(flow.y).max() > 1e6:
            break
        flow.step()
    return np.asarray(start + lengths * flow.y)


def attracts(field: Field, well: Array, state: Array) -> bool:
    """Whether the flow from `state` comes to the well. A limit cycle between them prevents that."""
    lengths = length_scales(field, well, 10 * np.abs(state - well))
    if (np.abs(state - well) > lengths / 4).any():
        jacobian = field(well[:, None])[1][:, :, 0]
        state = flow_from(field, state, lengths, -10 / np.linalg.eigvals(jacobian).real.max())
    return bool((np.abs(state - well) <= lengths / 4).all())


def newton_starts(centre: Array, lengths: Array) -> Array:
    """Starts over nine decades of distance, and as many again where wells are most likely."""
    radii = np.append(np.geomspace(1e-3, 1e6, 1000), np.geomspace(0.3, 100, 1000))
    directions = np.random.default_rng(0).uniform(-1, 1, (len(centre), len(radii)))
    return np.asarray(centre[:, None] + lengths[:, None] * radii * directions)


def stable_equilibria(
    field: Field, states: Array, lengths: Array, gain: float = 0.0, shift: Array | float = 0.0
) -> Array:
    """The distinct stable equilibria that Newton's method reaches from the states, a row each.

    The flow includes the feedback -gain (x - shift), without its delay.
    """
    spring, found = gain * np.eye(len(states)), [states[:, :0]]
    for _ in range(NEWTON_STEPS):
        drift, jacobian = field(states)
        force = (drift + feedback(gain, states, shift)).T
        hessians = spring - np.moveaxis(jacobian, -1, 0)
        # In units of the lengths, and with rows of one size, a stiff direction drowns no soft one.
        scaled = hessians * lengths
        sizes = np.abs(scaled).max(axis=2)
        scaled, force = scaled / sizes[:, :, None], force / sizes
        sound = np.isfinite(scaled).all(axis=(1, 2)) & np.isfinite(force).all(axis=1)
        sound[sound] = np.linalg.det(scaled[sound]) != 0
        step = (np.linalg.solve(scaled[sound], force[sound, :, None])[:, :, 0] * lengths).T
        states = states[:, sound] + step
        settled = (np.abs(step) < SETTLED * lengths[:, None] + 1e-13 * np.abs(states)).all(axis=0)
        found.append(states[:, settled][:, _stable(hessians[sound][settled])])
        states = states[:, ~settled]
        if not states.size:
            break
    return distinct(np.hstack(found).T, lengths)


def _stable(hessians: Array) -> NDArray[np.bool_]:
    """Whether each matrix, minus a Jacobian, makes every small departure decay."""
    rates = np.linalg.eigvals(hessians)
    # A conserved sum has a rate of zero, but for rounding.
    least = 1e-9 * np.abs(rates) + 1e-13 * np.abs(rates).max(axis=1, keepdims=True)
    stable = (rates.real > least).all(axis=1)
    # A symmetric one is judged with a unit diagonal, where rounding cannot hide a soft direction.
    scales = np.sqrt(np.abs(np.diagonal(hessians, axis1=1, axis2=2)))
    unit = np.nan_to_num(hessians / scales[:, :, None] / scales[:, None], posinf=0, neginf=0)
    symmetric = np.isclose(unit, unit.swapaxes(1, 2)).all(axis=(1, 2)) & (scales > 0).all(axis=1)
    return np.where(symmetric, np.linalg.eigvalsh(unit)[:, 0] > 1e-12, stable)


def distinct(wells: Array, lengths: Array) -> Array:
    """The first of each cluster of rows, rounded and sorted."""
    units, kept = 10.0 ** (np.floor(np.log10(lengths)) - DIGITS), []
    while len(wells):
        kept.append([rounded(x, 14) for x in np.round(wells[0] / units) * units])
        gaps = np.abs(wells - wells[0]) - 1e-12 * np.abs(wells[0])
        wells = wells[(gaps > DISTINCT * lengths).any(axis=1)]
    return np.array(sorted(kept)).reshape(-1, len(lengths))
