"""Products of orthonormal Hermite polynomials h_k(w), and the operators that act on them.

Two rules give every operator: ∂_j h_k = √k_j h_(k - e_j), and w_j h_k = ∂_j h_k + √(k_j + 1)
h_(k + e_j). Row k of an operator's matrix expands its image of h_k. Polynomials outside the basis
are dropped.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from numpy.typing import NDArray
from scipy import sparse

from delaywell.arrays import Array

Indices = NDArray[np.intp]
# The damping rises as this power of the degree. A gentler rise damps the middle degrees too, and
# biases a rare risk low. Halving or doubling it moves four risks by at most 0.5 of their estimated
# errors (benchmarks/constants_theory.py).
DAMPING_POWER = 10


class Operators(NamedTuple):
    """A family of sparse operators. Each maps a polynomial to a weighted sum of a few `target`s.

    The shapes are (operators, terms of that sum, size of the basis + 1). The last polynomial stands
    for all those outside the basis, and has no weight.
    """

    target: Indices
    weight: Array

    def then(self, other: "Operators") -> "Operators":
        """Every one of these followed by every one of the others, which run fastest."""
        target = other.target[:, :, self.target].transpose(2, 0, 3, 1, 4)
        weight = (other.weight[:, :, self.target] * self.weight).transpose(2, 0, 3, 1, 4)
        shape = len(self.target) * len(other.target), -1, target.shape[-1]
        return Operators(target.reshape(shape), weight.reshape(shape))


class OperatorSum:
    """Sums of operators, between two parts of the basis, with other coefficients at each point."""

    def __init__(self, families: list[Operators], rows: range, columns: range) -> None:
        places, weights, terms, count = [], [], [], 0
        for family in families:
            target, weight = (part[:, :, rows.start : rows.stop] for part in family)
            kept = (weight != 0) & (target >= columns.start) & (target < columns.stop)
            term, _, row = np.nonzero(kept)
            places.append((target[kept] - columns.start) * len(rows) + row)
            weights.append(weight[kept])
            terms.append(count + term)
            count += len(target)
        self.shape = len(rows), len(columns)
        self.places, entry = np.unique(np.concatenate(places), return_inverse=True)
        entries = np.concatenate(weights), (entry, np.concatenate(terms))
        self.weights = sparse.csr_array(entries, (len(self.places), count))

    def at(self, coefficients: Array) -> Callable[[int], Array]:
        """The matrix at each point, made only when asked for, since they are large."""
        entries = np.ascontiguousarray((self.weights @ coefficients.T).T)

        def matrix(point: int) -> Array:
            flat = np.zeros(self.shape[0] * self.shape[1])
            flat[self.places] = entries[point]
            return flat.reshape(self.shape, order="F")  # as LAPACK takes it

        return matrix


def gauss_hermite(degree: int) -> tuple[Array, Array, Array]:
    """Nodes and weights that integrate twice this degree exactly, and h_0 to h_degree there."""
    nodes, weights = hermite_e.hermegauss(degree + 1)
    norms = np.cumprod(np.sqrt(np.maximum(np.arange(degree + 1), 1)))
    return nodes, weights / weights.sum(), hermite_e.hermevander(nodes, degree) / norms


def degrees_within(limits: tuple[int, ...]) -> list[tuple[int, ...]]:
    """All k with Σ k_j / limit_j ≤ 1."""
    found: list[tuple[tuple[int, ...], float]] = [((), 0.0)]
    for limit in limits:
        found = [
            ((*k, degree), used + degree / limit)
            for k, used in found
            for degree in range(limit + 1)
            if used + degree / limit < 1 + 1e-9
        ]
    return [k for k, _ in found]


class Basis:
    """Even polynomials come first, starting with 1, and then odd ones, starting with w_0."""

    def __init__(self, limits: tuple[int, ...]) -> None:
        listed = sorted(degrees_within(limits), key=lambda k: (sum(k) % 2, sum(k), k[::-1]))
        degrees, size = np.array(listed), len(listed)
        self.dimensions = len(limits)
        self.all = range(size)
        self.even = range(int((degrees.sum(axis=1) % 2 == 0).sum()))
        self.odd = range(len(self.even), size)

        place = {k: index for index, k in enumerate(listed)}
        down, up = np.full((2, self.dimensions, size + 1), size)
        for j, step in enumerate(np.eye(self.dimensions, dtype=int)):
            down[j, :size] = [place.get(tuple(k), size) for k in (degrees - step).tolist()]
            up[j, down[j]] = np.arange(size + 1)
        up[:, size] = size
        self.linear = up[:, 0]  # the places of w_j
        self.quadratic = up[:, self.linear]  # and of degree 2

        degree = np.pad(degrees.T, ((0, 0), (0, 1)))
        lowered, raised = np.sqrt(degree), np.sqrt(degree + 1)
        same = np.arange(size + 1)[None, None]
        self.one = Operators(same, np.ones(same.shape))
        # It grows towards the edge of the basis, and spares the mean and the covariance.
        nearness = degrees @ (1 / np.array(limits)) * (degrees.sum(axis=1) > 2)
        self.damping = Operators(same, np.pad(nearness**DAMPING_POWER, (0, 1))[None, None])
        self.derivative = Operators(down[:, None], lowered[:, None])
        times = Operators(np.stack([down, up], 1), np.stack([lowered, raised], 1))
        self.times_first = Operators(times.target[:1], times.weight[:1])
        # Multiplication by 1, w_0, w_1, ...
        self.affine = Operators(
            np.concatenate([same.repeat(2, axis=1), times.target]),
            np.concatenate([np.full((1, 2, size + 1), 0.5), times.weight]),
        )
        self.flow = self.derivative.then(self.affine)
        self._degrees, self._place = degrees, place

    @cached_property
    def times_polynomials(self) -> Operators:
        """Multiplication by h_m(w_0), for every m that joins two polynomials of the basis."""
        top, size = int(self._degrees[:, 0].max()), len(self.all)
        _, weights, values = gauss_hermite(2 * top)
        products = np.einsum("n,nm,nl,nk->mlk", weights, values, *[values[:, : top + 1]] * 2)
        products[np.abs(products) < 0.5] = 0  # those that do not vanish are at least 1
        target = np.full((top + 1, size + 1), size)
        for first in range(top + 1):
            others = self._degrees[:, 1:].tolist()
            target[first, :size] = [self._place.get((first, *k), size) for k in others]
        weight = np.pad(products[:, :, self._degrees[:, 0]], ((0, 0), (0, 0), (0, 1)))
        return Operators(np.broadcast_to(target, weight.shape), weight)


@lru_cache(maxsize=16)
def basis_within(limits: tuple[int, ...]) -> Basis:
    return Basis(limits)
