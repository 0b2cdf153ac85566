"""Even bins by arithmetic, which is several times as fast as `np.histogram`."""

from typing import Any

import numpy as np

from delaywell.montecarlo.plan import SimulationPlan


def bin_counts(x: Any, plan: SimulationPlan) -> Any:
    edges = plan.edges[0]
    position = (np.ravel(x) - edges[0]) / (edges[1] - edges[0]) + 1
    return np.bincount(np.clip(position, 0, len(edges)).astype(np.intp), minlength=len(edges) + 1)
