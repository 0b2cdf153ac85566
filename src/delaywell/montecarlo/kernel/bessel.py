"""Step a path exactly where a singular end of the support makes the ordinary scheme fail.

Let d be the distance from the end, or from a fixed origin if the end is at infinity. If the noise
goes as d^p, then z = d^k with k = 2 - 2p obeys, by Itô's formula,

    dz = β(z) dt + v(z) √z dW,    β = k (z/d) (F + (k - 1) σ²g² / 2d),    v² = k² z σ²g² / d²,

where F is Itô's drift towards larger d. Both β and v tend to constants at z = 0. That one form
covers a root in the noise, a pole in the drift (p = 0), and noise that outgrows x (k < 0).

Over one step, v is taken as constant and β as linear, α - κ z. Both are fitted one standard
deviation to either side of the mean that z has in mid-step. That leaves the process of Cox,
Ingersoll and Ross (1985), a squared Bessel process of the dimension 2h, with h = 2α / v², on
another clock. Its law after a step is known. With u = v² (exp(κ dt) - 1) / 2κ and λ = z / u,

    z(t + dt) = exp(-κ dt) u Gamma(h + Poisson(λ)),    if h ≥ 1, when it never reaches 0.

If h < 1 it reaches 0 after the share λ / G of the step, where G ~ Gamma(1 - h). A path that does
not ends at exp(-κ dt) u Gamma(1 + Poisson(λ - G)) (Makarov and Glew, 2010). One that does either
stays, or starts afresh from 0 for the rest of the step. So arrivals at the end itself are exact
too.

This kernel is the same for all equations. It calls a generated one for F and σ²g², and draws on
the block's own generators.
"""

import numpy as np

from delaywell.montecarlo.kernel import layout as at
from delaywell.montecarlo.kernel.first_passage import at_home
from delaywell.montecarlo.kernel.random import box_muller, load, next_bits, splat
from delaywell.native.compiler import inlined, kernel
from delaywell.native.elementary import ONE_BITS, exp, log, polynomial
from delaywell.native.lanes import (
    Lanes,
    Pointer,
    any_lane,
    call,
    fma,
    maximum,
    minimum,
    offset,
    reinterpret,
    sqrt,
    store,
    where,
)

# Above this mean a Poisson count is drawn as a real number with the same first three cumulants.
# The gamma deviate that follows smooths whole numbers out in any case.
COUNTED = 16.0
# On h and λ. Beyond it the noise is under 1e-4 of the step, and the gamma sampler loses its digits.
LARGEST = 1e8
GROWTH_SERIES = (1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0)  # of (exp(y) - 1) / y


@inlined
def clamped(constants: Pointer, x: Lanes) -> Lanes:
    """Where the ordinary scheme reads the formulas, so that no stage of it lands on a pole."""
    lower, upper = at.LAYERS + at.CLAMP, at.LAYERS + at.LAYER_SIZE + at.CLAMP
    return minimum(constants[upper], maximum(constants[lower], x))


@inlined
def _in_layer(reals: Pointer, layer: Pointer, inwards: float) -> Lanes:
    """The lanes whose step began in the layer, and the very few that stepped past its end."""
    start, x = load(reals, at.EARLIER), load(reals, at.STATE)
    return ((start - layer[at.EDGE]) * inwards < 0.0) | ((x - layer[at.END]) * inwards <= 0.0)


@inlined
def any_in_layers(reals: Pointer, constants: Pointer) -> bool:
    lower, upper = offset(constants, at.LAYERS), offset(constants, at.LAYERS + at.LAYER_SIZE)
    return bool(any_lane(_in_layer(reals, lower, 1.0) | _in_layer(reals, upper, -1.0)))


@kernel
def _power(base: Lanes, exponent: float) -> Lanes:
    if exponent == 1.0:
        return base
    if exponent == 2.0:
        return base * base
    if exponent == 0.5:
        return sqrt(base)
    return exp(exponent * log(base))


@inlined
def _uniform(integers: Pointer) -> Lanes:
    """Strictly between 0 and 1."""
    return reinterpret((next_bits(integers) >> 12) | ONE_BITS, np.float64) - (1.0 - 2.0**-53)


@kernel
def _gamma(integers: Pointer, shape: Lanes) -> Lanes:
    """By the rejection method of Marsaglia and Tsang (2000), which accepts over 95%."""
    small = shape < 1.0
    centre = where(small, shape + 1.0, shape) - 1 / 3
    width, value, pending = 1.0 / sqrt(9.0 * centre), centre, splat(1.0) > 0.0
    while any_lane(pending):
        normal, _ = box_muller(next_bits(integers))
        root = fma(width, normal, 1.0)
        cube = root * root * root
        value = where(pending, centre * cube, value)
        limit = fma(0.5 * normal, normal, centre * (1.0 - cube + log(cube)))
        pending = pending & ((root <= 0.0) | (log(_uniform(integers)) > limit))
    if any_lane(small):
        value = where(small, value * exp(log(_uniform(integers)) / shape), value)
    return value


@kernel
def _poisson(integers: Pointer, mean: Lanes) -> Lanes:
    """By inversion, or for a large mean by the expansion of Cornish and Fisher."""
    large = mean > COUNTED
    small = where(large, 0.0, mean)
    term, count, number = exp(-small), splat(0.0), 0.0
    rest = _uniform(integers) - term
    while any_lane(rest > 0.0) and number < 6 * COUNTED:  # rounding could leave a rest for ever
        number += 1.0
        count = where(rest > 0.0, number, count)
        term = term * (small * (1.0 / number))
        rest = rest - term
    if any_lane(large):
        normal, _ = box_muller(next_bits(integers))
        skewed = fma(sqrt(mean - 1 / 18), normal, fma(normal, normal, -1.0) * (1 / 6))
        count = where(large, maximum(mean + skewed, 0.0), count)
    return count


@kernel
def _coefficients(
    integers: Pointer, constants: Pointer, layer: Pointer, z: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """β, v² z and F."""
    k, origin, sign = layer[at.EXPONENT], layer[at.ORIGIN], layer[at.SIGN]
    x = fma(_power(z, 1.0 / k), sign, origin)
    store(integers, at.PROBE, reinterpret(x, np.int64))
    call(int(constants[at.COEFFICIENTS]), (integers, constants))
    drift = reinterpret(load(integers, at.PROBE_DRIFT), np.float64) * sign
    noise = reinterpret(load(integers, at.PROBE_NOISE), np.float64)
    inverse = sign / (x - origin)
    slope = k * z * inverse
    return slope * fma(0.5 * (k - 1.0) * inverse, noise, drift), slope * slope * noise, drift


@kernel
def _step(
    integers: Pointer, constants: Pointer, layer: Pointer, z: Lanes, chosen: Lanes
) -> tuple[Lanes, Lanes]:
    """z after a step, and 1 where it touched 0 on the way. Only lanes `chosen` with 1 count."""
    dt, k = constants[at.DT], layer[at.EXPONENT]
    nearest = _power(splat(abs(layer[at.NEAREST] - layer[at.ORIGIN])), k)
    edge = _power(splat(abs(layer[at.EDGE] - layer[at.ORIGIN])), k)
    start = maximum(where(chosen > 0.0, z, edge), nearest)
    beta, spread, _ = _coefficients(integers, constants, layer, start)
    middle = minimum(fma(beta, 0.5 * dt, start), 2.0 * (start + edge))
    middle = maximum(maximum(middle, 0.5 * start), 10.0 * nearest)
    width = sqrt(spread / start * (start + middle) * (0.25 * dt))
    width = minimum(maximum(width, 1e-3 * middle), 0.9 * middle)
    below, spread_below, _ = _coefficients(integers, constants, layer, middle - width)
    above, spread_above, _ = _coefficients(integers, constants, layer, middle + width)
    decay = minimum(1.0, maximum(-1.0, (below - above) * (0.5 * dt) / width))  # κ dt
    alpha = fma(decay * (1.0 / dt), middle, 0.5 * (below + above))
    variance = 0.5 * (spread_below + spread_above) / middle
    variance = maximum(variance, (2.0 / LARGEST) * maximum(abs(alpha), z * (1.0 / dt)))
    growth = polynomial(decay, GROWTH_SERIES)
    unit = 0.5 * dt * variance * growth
    h, reach = where(chosen > 0.0, 2.0 * alpha / variance, 1.0), where(chosen > 0.0, z / unit, 0.0)

    used = splat(0.0)  # G
    if any_lane(h < 1.0):
        used = where(h < 1.0, _gamma(integers, maximum(1.0 - h, 1e-9)), 0.0)
    touched = (h < 1.0) & (used >= reach)
    count = _poisson(integers, maximum(reach - used, 0.0))
    drawn = _gamma(integers, where(touched, maximum(h, 1e-9), maximum(h, 1.0) + count))
    if any_lane(touched):
        leaving = splat(0.0)
        if abs(layer[at.HOLDS]) < np.inf:
            leaving = _coefficients(integers, constants, layer, nearest)[2]
        stays = (h <= 0.0) | (leaving <= layer[at.HOLDS])
        drawn = where(
            touched, where(stays, 0.0, drawn * (1.0 - reach / maximum(used, 1e-300))), drawn
        )
    return drawn * unit / fma(decay, growth, 1.0), where(touched, 1.0, 0.0)


def step_in_layers(reals: Pointer, integers: Pointer, constants: Pointer) -> None:
    """The entry point: take the last step again, from the row EARLIER, for paths in a layer."""
    for side in range(2):
        layer = offset(constants, at.LAYERS + side * at.LAYER_SIZE)
        chosen = _in_layer(reals, layer, 1.0 - 2.0 * side)
        if not (layer[at.EXPONENT] and any_lane(chosen)):
            continue
        k, origin, sign = layer[at.EXPONENT], layer[at.ORIGIN], layer[at.SIGN]
        z = _power(maximum((load(reals, at.EARLIER) - origin) * sign, 0.0), k)
        z, touched = _step(integers, constants, layer, z, where(chosen, 1.0, 0.0))
        x = fma(_power(z, 1.0 / k), sign, origin)
        store(reals, at.STATE, where(chosen, x, load(reals, at.STATE)))
        if layer[at.IS_EXIT]:
            escaped, home = (touched > 0.0) & at_home(reals, constants), constants[at.HOME]
            lower, upper = (home, np.inf) if side else (-np.inf, home)
            store(reals, at.ESCAPES, load(reals, at.ESCAPES) + where(escaped, 1.0, 0.0))
            store(reals, at.WATCH_LOWER, where(escaped, lower, load(reals, at.WATCH_LOWER)))
            store(reals, at.WATCH_UPPER, where(escaped, upper, load(reals, at.WATCH_UPPER)))
