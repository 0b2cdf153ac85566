"""Finite-volume grids for the equations that have no closed form."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PchipInterpolator

from delaywell.model.formulas import Array
from delaywell.model.landscape import COUPLING
from delaywell.model.scalar import Model
from delaywell.results.curves import cumulative


def grid_map(
    model: Model, core: tuple[float, float], span: tuple[float, float]
) -> Callable[[Array], Array]:
    """A smooth map from [0, 1] onto `span`.

    Cells grow with the coupling, as the noise's reach does, and stretch outside `core`.
    """
    x = np.linspace(*span, 200)
    for _ in range(6):
        outside = np.maximum(0, np.maximum(core[0] - x, x - core[1])) / (core[1] - core[0])
        need = cumulative(x, 1 / (np.abs(model.terms(x)[COUPLING]) * np.hypot(1, 10 * outside)))
        mapping = PchipInterpolator(need / need[-1], x)
        x = mapping(np.linspace(0, 1, 200))
    return mapping  # type: ignore[no-any-return]
