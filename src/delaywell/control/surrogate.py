"""A local model of a smooth function, from noisy values at scattered points.

The function is written as its Taylor series about a centre, in the offset d:

    f(d) = Σ c_α d^α  over |α| ≤ 3,  plus a remainder.

Each c_α has the prior N(0, s² γ^(2|α|) / α!), where s is the function's size and 1/γ the length
over which it changes. These are the first terms of a Gaussian process with the squared-exponential
kernel (Rasmussen and Williams, 2006). The remainder is taken as noise of the next order's size,
s (γ|d|)⁴ / √4!. So a far point counts for little, and a plateau or a pole in a corner of the box
does not spoil the fit near the centre. The s and γ of greatest marginal likelihood are used.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from delaywell.arrays import Array

ORDER = 3
# The values tried for γ, in a box of side 1, and for s over the spread of the data.
ROUGHNESS = np.geomspace(0.5, 512, 21)
SIZES = np.geomspace(0.03, 10, 6)
ROUNDING = 1e-10  # the share of each variance that is added, so that exact data can be factored


@cache
def _exponents(dimension: int) -> tuple[Array, Array]:
    """Each α as a row, and √α!."""
    rows = [it for it in product(range(ORDER + 1), repeat=dimension) if sum(it) <= ORDER]
    return np.array(rows), np.sqrt([math.prod(map(math.factorial, it)) for it in rows])


def _terms(offsets: Array) -> tuple[Array, Array]:
    """At offsets γd of shape (..., dimension): each d^α / √α!, and the remainder's variance."""
    exponents, norms = _exponents(offsets.shape[-1])
    remainder = (offsets**2).sum(axis=-1) ** (ORDER + 1) / math.factorial(ORDER + 1)
    return (offsets[..., None, :] ** exponents).prod(axis=-1) / norms, remainder


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The posterior of the series' coefficients, in units of their priors."""

    centre: Array
    level: float  # the value nearest to the centre, from which the others are counted
    size: float
    roughness: float
    coefficients: Array
    factor: Array  # times its transpose, their covariance

    @classmethod
    def fit(cls, centre: Array, points: Array, values: Array, errors: Array) -> "Surrogate":
        """`points` has a row for each value, and `errors` are standard errors."""
        offsets = points - centre
        level = float(values[(offsets**2).sum(axis=1).argmin()])
        values = values - level
        spread = max(np.abs(values).max(), errors.max()) or 1.0
        terms, remainders = _terms(ROUGHNESS[:, None, None] * offsets)
        sizes = spread * SIZES[:, None, None]
        # By size, roughness and point.
        noise = sizes**2 * (remainders + ROUNDING * (terms**2).sum(axis=-1)) + errors**2
        design = sizes[..., None] * terms / np.sqrt(noise)[..., None]
        scaled = values / np.sqrt(noise)
        precision = design.swapaxes(-1, -2) @ design + np.eye(terms.shape[-1])
        means = np.linalg.solve(precision, design.swapaxes(-1, -2) @ scaled[..., None])
        misfit = ((scaled - (design @ means)[..., 0]) ** 2).sum(axis=-1) + (means**2).sum((-1, -2))
        deviance = misfit + np.linalg.slogdet(precision)[1] + np.log(noise).sum(axis=-1)
        i, j = np.unravel_index(deviance.argmin(), deviance.shape)
        factor = np.linalg.inv(np.linalg.cholesky(precision[i, j])).T
        size, roughness = float(spread * SIZES[i]), float(ROUGHNESS[j])
        return cls(centre, level, size, roughness, means[i, j, :, 0], factor)

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The mean at each row of `points`, and the standard deviation of the polynomial."""
        terms, _ = _terms(self.roughness * (points - self.centre))
        deviation = np.sqrt(((terms @ self.factor) ** 2).sum(axis=-1))
        return self.level + self.size * (terms @ self.coefficients), self.size * deviation

    def reach(self, error: float) -> float:
        """The distance from the centre at which the remainder is as large as `error`."""
        scaled = error / self.size * math.sqrt(math.factorial(ORDER + 1))
        return float(scaled ** (1 / (ORDER + 1)) / self.roughness)
