"""The stationary density's closed form (eq. 36), its derivatives and the cancelling shift.

With F = f - a (x - x̂) the controlled drift, g the coupling and ζ = F' - F g'/g,

    log p = ∫ F / (σ² g² A) dx - log |g| - log A + constant.

Eq. 34 gives A = (1 + w + w²) / (2 (1 - sR)), where w = s (ζ - R) / (1 - sR) for M=2, and w = 0
for M=0. The code calls 1 + w + w² the shape, s / (1 - sR) the memory, and 2 (1 - sR) / σ² the
strength. With q = g'/g, the slope of log p is then

    p'/p = strength F / (g² shape) - q - shape'/shape    (pull - spread - a1 in the code),

and p''/p = (p'/p)² + (p'/p)'. In names, a final digit counts derivatives: w1 is w', and q2 is q''.
The exceptions are g2, a1 and a2, which are also divided by their function: g2 is g''/g.
"""

import math

from delaywell.native.compiler import inlined, kernel
from delaywell.native.lanes import Lanes, Pointer, call, fma, of_width, offset, store, where
from delaywell.theory.closure.kernel import layout as at
from delaywell.theory.closure.kernel.layout import Closure, Mesh

load, splat = of_width(at.NODES)

# A sum this much smaller than its terms is rounding error, and has no sign.
CANCELLATION = 1e-12


@inlined
def fields_of(mesh: Mesh, slot: int) -> Pointer:
    return offset(mesh.fields, slot * at.FIELDS * at.NODES)


@inlined
def sample_model(mesh: Mesh, fields: Pointer, x: Lanes) -> None:
    store(fields, at.X, x)
    call(mesh.terms, (1, fields, mesh.parameters, offset(fields, at.F0 * at.NODES)))


@inlined
def close(problem: Pointer, moment: float, shift: float, s_cor: float) -> Closure:
    """Eq. 34 at this value of the moment R."""
    room = 1.0 - s_cor * moment
    memory = s_cor / room if problem[at.CLOSURE_ORDER] == 2 else 0.0
    strength = 2.0 * room / (problem[at.SIGMA] * problem[at.SIGMA])
    return Closure(problem[at.GAIN], shift, moment, strength, memory, problem[at.G_POWER])


@inlined
def drift_and_zeta(fields: Pointer, closure: Closure, g_rate: Lanes) -> tuple[Lanes, Lanes]:
    drift = fma(load(fields, at.X) - closure.shift, -closure.gain, load(fields, at.F0))
    return drift, fma(-drift, g_rate, load(fields, at.F1) - closure.gain)


@inlined
def slope_and_curvature(fields: Pointer, closure: Closure) -> tuple[Lanes, Lanes]:
    """p'/p and p''/p, which keep their signs where p itself would underflow."""
    inverse_g = 1.0 / load(fields, at.G0)
    q, g2 = load(fields, at.G1) * inverse_g, load(fields, at.G2) * inverse_g
    q1 = g2 - q * q
    q2 = load(fields, at.G3) * inverse_g - q * (g2 + 2.0 * q1)
    drift, zeta = drift_and_zeta(fields, closure, q)
    drift1, drift2 = load(fields, at.F1) - closure.gain, load(fields, at.F2)
    w = closure.memory * (zeta - closure.moment)
    w1 = closure.memory * (drift2 - drift1 * q - drift * q1)
    w2 = closure.memory * (load(fields, at.F3) - drift2 * q - 2.0 * drift1 * q1 - drift * q2)
    inverse_shape = 1.0 / fma(w, w + 1.0, 1.0)
    a1 = fma(w, 2.0, 1.0) * w1 * inverse_shape  # A'/A
    a2 = fma(fma(w, 2.0, 1.0), w2, 2.0 * w1 * w1) * inverse_shape  # A''/A
    weight = closure.strength * inverse_g * inverse_g * inverse_shape
    pull, spread = drift * weight, closure.g_power * q
    slope, slope_size = pull - spread - a1, abs(pull) + abs(spread) + abs(a1)
    bend = drift1 * weight - pull * (2.0 * q + a1) - closure.g_power * q1 - a2 + a1 * a1
    curvature = fma(slope, slope, bend)
    curvature_size = fma(slope_size, slope_size, abs(bend))
    return (
        where(abs(slope) > CANCELLATION * slope_size, slope, 0.0),
        where(abs(curvature) > CANCELLATION * curvature_size, curvature, 0.0),
    )


@kernel
def cancelling_shift(mesh: Mesh, closure: Closure) -> float:
    """The shift at which p' vanishes at the target, or NaN. It generalises eq. 52.

    The shift enters p' only through y, the controlled drift at the target, and w and w' are
    linear in y. So p' = 0, multiplied by the shape, is a quadratic:

        strength y / g² = spread (1 + w + w²) + (1 + 2w) w',
        or square y² - linear y + constant = 0.

    The root taken is the one that survives as the noise turns white, where `square` vanishes.
    """
    target = mesh.geometry[at.TARGET]
    fields = fields_of(mesh, at.PROBE)
    sample_model(mesh, fields, splat(target))
    g, drift1 = fields[at.G0 * at.NODES], fields[at.F1 * at.NODES] - closure.gain
    q = fields[at.G1 * at.NODES] / g
    # w = w0 + wy y, and w' = v0 + vy y.
    w0, wy = closure.memory * (drift1 - closure.moment), -closure.memory * q
    v0 = closure.memory * (fields[at.F2 * at.NODES] - drift1 * q)
    vy = -closure.memory * (fields[at.G2 * at.NODES] / g - q * q)
    spread, lean = closure.g_power * q, 1.0 + 2.0 * w0
    constant = spread * (1.0 + w0 + w0 * w0) + lean * v0
    linear = closure.strength / (g * g) - lean * (spread * wy + vy) - 2.0 * wy * v0
    square = wy * (spread * wy + 2.0 * vy)
    root = math.sqrt(linear * linear - 4.0 * square * constant)
    y = 2.0 * constant / (linear + math.copysign(root, linear))
    shift: float = target + (y - fields[at.F0 * at.NODES]) / closure.gain
    return shift
