"""Coloured noise on a step that is too long to follow it: draw its integral exactly.

The integrals I of Ornstein-Uhlenbeck noise over successive times h are Gaussian. With
ρ = exp(-h/s), they have the variance γ₀ = h - s (1 - ρ), and the covariances γ₁ ρ^(k-1) at
k steps apart, where γ₁ = s (1 - ρ)² / 2. So I[n] - ρ I[n-1] is a moving average c z[n] + e z[n-1]
of independent normals, whose spectrum at its two ends gives c + e and c - e. If ξ now stands for
the mean of the noise given all earlier integrals, one normal a step gives their exact law:

    I = s (1 - ρ) ξ + c z,    ξ ← ρ ξ + (ρ c + e) z / (s (1 - ρ)).
"""

import math
from typing import NamedTuple

from delaywell.checks import rounded

# -ζ(1/2) / √2. Paths that such noise drives arrive at a level as if they were driven by white
# noise, and the level were further away by this times σ g √s: the Milne length (Hagan, Doering
# and Levermore, 1989). Here ζ is Riemann's function.
MILNE = 1.0326266


class Averaging(NamedTuple):
    """The coefficients of one step: I / √h = carry ξ + fresh z, and then ξ ← decay ξ + learn z."""

    carry: float
    fresh: float
    decay: float
    learn: float

    @classmethod
    def over(cls, time: float, s_cor: float) -> "Averaging":
        decay, lost = math.exp(-time / s_cor), -math.expm1(-time / s_cor)
        variance, covariance = time - s_cor * lost, s_cor * lost**2 / 2
        slowest = lost * math.sqrt(time)
        fastest = math.sqrt((1 + decay) * (variance * (1 + decay) - 2 * covariance))
        c, e = (slowest + fastest) / 2, (slowest - fastest) / 2
        root, memory = math.sqrt(time), s_cor * lost
        # Rounded, since the system's exp may differ between machines in the last bit.
        found = memory / root, c / root, decay, (decay * c + e) / memory
        return cls(*(rounded(value, 10) for value in found))

    @property
    def spread(self) -> float:
        """The stationary standard deviation of ξ."""
        return abs(self.learn) / math.sqrt(1 - self.decay * self.decay)


def margin(time: float, s_cor: float) -> float:
    """How far to move a level out, over σ g, for a Brownian bridge over this time to test it.

    A path found beyond the level itself has arrived in any case, so the margin is short of the
    Milne length. The share is fitted so that both tests together give that length to paths without
    drift, for times from s/4 up. tests/montecarlo/test_schemes.py holds the rates to those
    of short steps.
    """
    return 0.95 * time / (time + 0.14 * s_cor) * MILNE * math.sqrt(s_cor)
