"""A few numbers that stand for the state's history, and make the delay equation Markov.

Let η_k = ∫ P_k(θ) dx(t - θτ), over the last delay, with P_k the orthonormal Legendre polynomials
on [0, 1]. Then x(t - τ) = x - η_0. Keeping n of them, and closing as Gauss collocation does, gives

    X dη = e_0 dx - η dt / τ,

where X is the tridiagonal matrix that integrates Legendre polynomials. The transfer function from
x to x - η_0 is then the (n, n) Padé form of exp(-pτ).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from delaywell.arrays import Array


def history_filter(states: int, delay: float) -> tuple[Array, Array]:
    """A and B of dη = A η dt + B dx."""
    if not states:
        return np.zeros((0, 0)), np.zeros(0)
    beside = 1 / (2 * np.sqrt(4 * np.arange(1, states) ** 2 - 1))
    integration = np.diag(beside, -1) - np.diag(beside, 1)
    integration[0, 0] = 0.5
    inverse = np.linalg.inv(integration)
    return -inverse / delay, inverse[:, 0]


class Gaussian(NamedTuple):
    """Of x, and of the hidden state z given x: the velocity if the noise is coloured, then η."""

    variance: float
    slope: Array  # of the mean of z against x
    covariance: Array


def linear_response(rate: float, gain: float, delay: float, s_cor: float, states: int) -> Gaussian:
    """The stationary state of dx/dt = -rate x + gain η_0 + ξ. The rate includes the gain."""
    decay, intake = history_filter(states, delay)
    first = 2 if s_cor else 1  # x, and ξ if it is a state, come before η
    size = first + states
    flow, kick = np.zeros((size, size)), np.zeros(size)
    flow[0, 0] = -rate
    flow[0, first : first + 1] = gain
    if s_cor:
        flow[0, 1], flow[1, 1], kick[1] = 1, -1 / s_cor, 1 / s_cor
    else:
        kick[0], kick[1:] = 1, intake
    flow[first:] = np.outer(intake, flow[0])
    flow[first:, first:] += decay
    joint = solve_continuous_lyapunov(flow, -np.outer(kick, kick))
    if s_cor:
        to_velocity = np.eye(size)
        to_velocity[1] = flow[0]
        joint = to_velocity @ joint @ to_velocity.T
    slope = joint[0, 1:] / joint[0, 0]
    return Gaussian(float(joint[0, 0]), slope, joint[1:, 1:] - np.outer(slope, joint[0, 1:]))
