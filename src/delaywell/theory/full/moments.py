"""The stationary equations for the moments c_k(q) = E[h_k(w); q], on one grid and in one basis.

The hidden state obeys dz = α(x, z) dt + β(x, z) dx + noise, with α and β affine in z:

    dη = A η dt + B dx,
    dv = [a (Aη)_0 - Gξ / s] dt + [F' + a B_0 + (G'/G) Gξ] dx + G dW / s,   Gξ = v - F - a η_0.

The second line is the derivative of v = dx/dt, and is absent under white noise. In the frame
z = μ + L w, a polynomial H(w) changes by SH dt with x held fixed, and by KH dq along q:

    S = (L⁻¹ α)·∇ + the noise's diffusion,      K = L⁻¹ (β dx/dq - μ' - L' w)·∇.

So what acts as the derivative on moments is D = d/dq - K, and stationarity of E[H; q] reads

    D(J c) = S c                   under coloured noise, where J multiplies by dq/dt = b w_0;
    D(J c - ½ G D(G c)) = S c      under white noise, where J multiplies by the drift.

Cutting the basis off reflects waves of high degree. They fade more slowly along q than the density
does, and would swamp its tails. So the top of the basis is damped, which leaves the limit as it is.

The unknowns are c over the frame's guess at the density, so that they stay near 1 in any tail.
They alternate between cells and faces: even and odd polynomials under coloured noise, moments and
their fluxes under white noise. Either way the matrix is block tridiagonal, and of second order.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dgesv

from delaywell.arrays import Array
from delaywell.theory.full.equation import ScaledEquation, ScaledTerms, history_filter
from delaywell.theory.full.frame import Breakdown, Frame, FrameValues
from delaywell.theory.full.hermite import Basis, OperatorSum, gauss_hermite

# The damping rate of the highest degree, over the rate at which paths cross an e-fold of the
# density. Halving or doubling either moves four risks by at most 0.2 of their estimated errors
# (benchmarks/constants_theory.py).
COLOURED_DAMPING, WHITE_DAMPING = 3.0, 1.5
MatrixAt = Callable[[int], Array]
BlockRow = tuple[
    MatrixAt, MatrixAt, MatrixAt
]  # what multiplies the unknowns before, here, and after


class Moments(NamedTuple):
    q: Array  # the cells' centres
    frame: FrameValues
    values: Array  # a row for each cell, relative to exp(frame.log_p)


class GeneratorTerms(NamedTuple):
    """At each point, as coefficients of the basis's operators."""

    drift: Array  # F + a η_0, of `affine`. In Lamperti's history, of `times_polynomials`
    in_time: Array  # S without its diffusion, of `flow`
    along: Array  # K, of `flow`
    noise_input: Array  # the noise in dw, per dW


def _generator_terms(
    equation: ScaledEquation, terms: ScaledTerms, frame: FrameValues
) -> GeneratorTerms:
    z, gain, s_cor = frame.matrix, equation.gain, equation.s_cor
    points, first = len(z), int(s_cor > 0)
    decay, forcing = history_filter(z.shape[1] - first, equation.delay)
    alpha, beta = np.zeros((2, *z.shape))
    alpha[:, first:], beta[:, first:, 0] = decay @ z[:, first:], forcing
    if equation.lamperti:  # the filter takes dy = dx / G
        beta /= terms.noise[:, None, None]
    # The sums over η_0 alone are empty if there is no delay.
    lag = gain * z[:, first : first + 1].sum(axis=1)
    drift = lag.copy()
    drift[:, 0] += terms.drift
    if s_cor:
        alpha[:, 0] = gain * alpha[:, 1:2].sum(axis=1) - (z[:, 0] - drift) / s_cor
        beta[:, 0] = terms.noise_slope[:, None] * (z[:, 0] - lag)
        beta[:, 0, 0] += terms.zeta + gain * forcing[:1].sum()
    inverse = np.linalg.inv(z[:, :, 1:])
    in_time = inverse @ alpha
    along = inverse @ (beta * terms.stretch[:, None, None] - frame.matrix_slope)
    return GeneratorTerms(
        drift,
        in_time.reshape(points, -1),
        along.reshape(points, -1),
        inverse[:, :, 0] * (terms.noise / (s_cor or np.inf))[:, None],
    )


def _delayed_drift(
    frame: Frame, basis: Basis, q: Array, terms: ScaledTerms, values: FrameValues
) -> Array:
    """F + a (x - x(y - η_0)) in Lamperti's history, as coefficients of h_m(w_0) at each point."""
    nodes, weights, polynomials = gauss_hermite(len(basis.times_polynomials.target) - 1)
    y_of_q, x_of_y = frame.equation.lamperti_map(frame.span)
    y, eta = y_of_q(q)[:, None], values.matrix[:, 0, :1] + values.matrix[:, 0, 1:2] * nodes
    drift = terms.drift[:, None] + frame.equation.gain * (x_of_y(y) - x_of_y(y - eta))
    return np.asarray((drift * weights) @ polynomials)


@lru_cache(maxsize=16)
def _coloured_sums(basis: Basis) -> list[OperatorSum]:
    families = [
        basis.times_first,
        basis.flow.then(basis.times_first),
        basis.flow,
        basis.derivative.then(basis.derivative),
        basis.damping,
    ]
    parts = basis.even, basis.odd
    return [OperatorSum(families, rows, columns) for rows in parts for columns in parts]


def _coloured(
    basis: Basis, terms: ScaledTerms, frame: FrameValues, generator: GeneratorTerms, h: float
) -> list[BlockRow]:
    speed = (frame.matrix[:, 0, 1] / terms.stretch)[:, None]
    diffusion = (
        np.einsum("pj,pl->pjl", generator.noise_input, generator.noise_input).reshape(
            len(speed), -1
        )
        / 2
    )
    transport = speed * np.column_stack([frame.log_p_slope, -generator.along])
    damping = COLOURED_DAMPING * np.abs(transport[:, :1])
    here = np.hstack([transport, -generator.in_time, -diffusion, damping])
    # Moments of the other parity are the mean of those on either side.
    before, after = here / 2, here / 2
    before[1:, :1] -= speed[:-1] / h
    after[:-1, :1] += speed[1:] / h
    even, even_odd, odd_even, odd = _coloured_sums(basis)
    return [
        (even_odd.at(before[::2]), even.at(here[::2]), even_odd.at(after[::2])),
        (odd_even.at(before[1::2]), odd.at(here[1::2]), odd_even.at(after[1::2])),
    ]


@lru_cache(maxsize=16)
def _white_sum(basis: Basis, lamperti: bool) -> OperatorSum:
    drift = basis.times_polynomials if lamperti else basis.affine
    return OperatorSum([basis.one, basis.flow, basis.damping, drift], basis.all, basis.all)


def _white(
    basis: Basis,
    terms: ScaledTerms,
    frame: FrameValues,
    generator: GeneratorTerms,
    h: float,
    lamperti: bool,
) -> list[BlockRow]:
    matrices, noise = _white_sum(basis, lamperti).at, (terms.noise / terms.stretch)[:, None]
    nothing, no_drift = np.zeros_like(noise), np.zeros_like(generator.drift)
    # D, from the values half a cell before and after.
    before, after = (
        np.column_stack([frame.log_p_slope / 2 + sign / h, -generator.along / 2, nothing, no_drift])
        for sign in (-1, 1)
    )
    damping = WHITE_DAMPING * (noise * frame.log_p_slope[:, None]) ** 2 / 2
    here = np.hstack([nothing, -generator.in_time, damping, no_drift])
    carried = np.zeros_like(here)
    carried[:, -no_drift.shape[1] :] = generator.drift / terms.stretch[:, None] / 2
    return [
        (matrices(before[::2]), matrices(here[::2]), matrices(after[::2])),
        (
            matrices((before * noise / 2)[1::2] * noise[:-1:2] - carried[1::2]),
            lambda _: np.eye(len(basis.all), order="F"),
            matrices((after * noise / 2)[1::2] * noise[2::2] - carried[1::2]),
        ),
    ]


def _solve_block_tridiagonal(rows: list[BlockRow], cells: int) -> list[Array]:
    """Eliminate from the left, and substitute back. Nothing flows through either end.

    The first equation of a cell only says that no mass flows, so the first unknown of every face
    is known to be zero, and the blocks would be singular. That unknown is reused for the density
    in the cell before it, and the cell's first equation ties the two. In the last cell it sets
    the scale.
    """
    links: list[Array] = []  # each block of unknowns is minus its link times the next block
    for index in range(2 * cells - 1):
        point, on_face = divmod(index, 2)
        before, here, after = rows[on_face]
        pivot = here(point)
        if index:
            left = before(point)
            (pivot if on_face else left)[:, 0] = 0
            pivot = dgemm(-1.0, left, links[-1], 1.0, pivot, overwrite_c=True)
        right = after(point)
        if not on_face:
            pivot[0] = right[0] = right[:, 0] = 0
            pivot[0, 0], right[0, 0] = 1, -1
        *_, link, singular = dgesv(pivot, right, overwrite_a=True, overwrite_b=True)
        if singular:
            raise Breakdown
        links.append(link)
    blocks = [-links.pop()[:, 0]]
    while links:
        blocks.append(-links.pop() @ blocks[-1])
    return blocks[::-1]


def solve_moments(frame: Frame, basis: Basis, cells: int) -> Moments:
    q, half = np.linspace(*frame.span, 2 * cells + 1, retstep=True)
    q, equation = q[1:-1], frame.equation  # cells and inner faces, in turn
    terms = equation.averaged(q, 2 * float(half))
    frame_values = frame.at(q, terms)
    generator, cell = _generator_terms(equation, terms, frame_values), 2 * float(half)
    if equation.lamperti:
        drift = _delayed_drift(frame, basis, q, terms, frame_values)
        generator = generator._replace(drift=drift)
    if equation.s_cor:
        rows = _coloured(basis, terms, frame_values, generator, cell)
    else:
        rows = _white(basis, terms, frame_values, generator, cell, equation.lamperti)
    blocks = _solve_block_tridiagonal(rows, cells)
    values = np.array(blocks[::2])
    if equation.s_cor:
        odd = np.pad(blocks[1::2], ((1, 1), (0, 0)))
        odd[:, 0] = 0
        values = np.hstack([values, (odd[1:] + odd[:-1]) / 2])
    log_p = frame_values.log_p[::2]
    values /= np.median(values[log_p > log_p.max() - 2, 0])
    return Moments(q[::2], FrameValues(*(part[::2] for part in frame_values)), values)
