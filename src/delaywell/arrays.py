"""The types in which numbers pass between all parts of the package."""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Interval = tuple[float, float]  # an open side is infinite
EVERYWHERE: Interval = -math.inf, math.inf
