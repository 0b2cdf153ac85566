"""A potential with its equilibria marked (figure 7)."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from delaywell.analysis.landscape import DRIFT
from delaywell.model.scalar import Model
from delaywell.plots import style
from delaywell.results.storage import table_of
from delaywell.workflow.job import Job
from delaywell.workflow.specs import FigureSpec

MARKS = {
    "target": ("Target\n$x_a", "o", style.BLUE, -32),
    "well": ("Bad well\n$x_b", "s", style.RED, -32),
    "barrier": ("Barrier\n$x_0", "^", style.INK, 8),
}

POINTS = 401
GAUSS_NODES = 16


def view(job: Job[FigureSpec]) -> tuple[Any, dict[str, Any]]:
    model = Model(**job.spec.definition or {})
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


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    figure, (axes,) = style.panels(1, height=2.1)
    curve = table[table.kind == "curve"]
    axes.plot(curve.x, curve.potential, color=style.GREY)
    for point in table[table.kind != "curve"].itertuples():
        label, marker, color, lift = MARKS[point.kind]
        axes.plot(point.x, point.potential, marker, color=color, markersize=5)
        place = (point.x, point.potential)
        axes.annotate(
            f"{label} = {point.x:.2f}$",
            place,
            (0, lift),
            textcoords="offset points",
            ha="center",
            color=color,
        )
    axes.margins(x=0)
    axes.set_ylim(
        bottom=curve.potential.min() - 0.38 * (curve.potential.max() - curve.potential.min())
    )
    axes.set(xlabel="Light intensity $x$", ylabel="Potential $V(x)$")
    return figure
