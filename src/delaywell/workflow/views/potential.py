"""A model's potential, with its equilibria (figure 7)."""

from typing import Any

import numpy as np

from delaywell.model.landscape import DRIFT
from delaywell.model.scalar import Model
from delaywell.results.storage import table_of
from delaywell.workflow.job import Job

POINTS = 401
GAUSS_NODES = 16


def view(job: Job) -> tuple[Any, dict[str, Any]]:
    model = Model(**job.spec["definition"])
    landscape = model.landscape
    equilibria = sorted([*landscape.wells, *landscape.barriers])
    lower = max(equilibria[0] - landscape.length / 2, landscape.lower.position)
    upper = min(equilibria[-1] + landscape.length / 2, landscape.upper.position)
    x = np.append(np.linspace(lower, upper, POINTS), equilibria)
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_NODES)
    half = (x - lower)[:, None] / 2
    potential = -(model.terms(lower + half * (nodes + 1))[DRIFT] * weights * half).sum(axis=1)
    names = dict.fromkeys(landscape.wells, "well") | {landscape.well: "target"}
    kinds = ["curve"] * POINTS + [names.get(point, "barrier") for point in equilibria]
    return table_of({"kind": kinds, "x": x, "potential": potential}), {}
