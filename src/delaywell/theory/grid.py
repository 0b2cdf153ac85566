"""Finite-volume grids for equations with no closed form, and the comparison of two resolutions.

A grid is a smooth map from [0, 1] onto an interval of x, which gives every cell an equal share of ∫
dx / size(x). Refining the even grid on [0, 1] then keeps a scheme of second order, so that two
resolutions can be compared or extrapolated.
"""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

from delaywell.arrays import Array
from delaywell.errors import SolverError
from delaywell.results.curves import cumulative

# The map is interpolated through so many points, which are redistributed so many times. Any smooth
# map gives the same density in the limit.
POINTS, PASSES, MAX_SPLITS = 200, 6, 200
Function = Callable[[Array], Array]


def grid_map(size: Function, core: tuple[float, float], span: tuple[float, float]) -> Function:
    """A smooth map from [0, 1] onto `span`.

    Cells are in proportion to `size`, such as the coupling, which sets the noise's reach. They
    stretch outside `core`.
    """

    def share_below(x: Array) -> Array:
        outside = np.maximum(0, np.maximum(core[0] - x, x - core[1])) / (core[1] - core[0])
        need = cumulative(x, 1 / (np.abs(size(x)) * np.hypot(1, 10 * outside)))
        return np.asarray(need / need[-1])

    x = np.linspace(*span, POINTS)
    for _ in range(PASSES):
        # Near a zero of the coupling, or in a long span, one interval can hide many decades.
        for _ in range(MAX_SPLITS):
            shares = np.diff(below := share_below(x))
            if shares[k := shares.argmax()] < 0.25:
                break
            x = np.union1d(x, np.linspace(x[k], x[k + 1], 9))
        else:
            raise SolverError(
                f"No grid can span x from {span[0]:g} to {span[1]:g}: the coupling is too small or "
                "too large there. Narrow the domain, or simulate.",
                "unresolved",
            )
        rising = np.append(shares > 0, True)
        mapping = PchipInterpolator(below[rising], np.append(span[0], x[rising][1:]))
        x = np.append(mapping(np.linspace(0, 1, POINTS)[:-1]), span[1])
    return mapping  # type: ignore[no-any-return]


def with_faces_at(grid: Function, positions: Iterable[float], cells: int) -> Function:
    """The map, nudged so that each position is a face of so many cells, and of any refinement."""

    def share_below(x: float) -> float:
        return float(brentq(lambda share: grid(np.array(share)) - x, 0, 1, xtol=1e-14))

    lower, upper = grid(np.array([0.0, 1.0]))
    shares = np.sort([share_below(x) for x in positions if lower < x < upper])
    faces, first = np.unique(np.round(shares * cells) / cells, return_index=True)
    inner = (faces > 0) & (faces < 1)
    wanted, found = [0, *faces[inner], 1], [0, *shares[first][inner], 1]
    return lambda share: grid(np.interp(share, wanted, found))


def agreed_sign_changes(
    fine: Array, coarse: Array, usable: NDArray[np.bool_], margin: Array | float = 0.0
) -> tuple[NDArray[np.intp], NDArray[np.intp], Array]:
    """Where a function changes sign, among the usable samples whose sign two resolutions settle.

    A sign is settled if the value exceeds twice the difference between them, plus the margin.

    Returns:
        The samples before and after each change, and the sign on every side of the changes.
    """
    settled = np.flatnonzero(usable & (np.abs(fine) > 2 * np.abs(fine - coarse) + margin))
    signs = np.sign(fine[settled])
    flips = np.flatnonzero(np.diff(signs))
    return settled[flips], settled[flips + 1], np.append(signs[flips], signs[-1:])
