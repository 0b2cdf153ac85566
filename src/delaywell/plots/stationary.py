"""One stationary result on a pair of axes."""

from typing import Any

import numpy as np

from delaywell.arrays import Array
from delaywell.model.problem import Problem
from delaywell.plots import style
from delaywell.results.curves import quantiles
from delaywell.results.density import Density
from delaywell.results.histogram import Histogram

UNSEEN_TAIL, UNSEEN_TAIL_LOG = 1e-4, 1e-10
# With an edge, so that its key shows where the legend lies on the shade.
AT_RISK: dict[str, Any] = {
    "facecolor": style.PALE,
    "edgecolor": style.GREY,
    "linewidth": 0.4,
    "zorder": 0,
}


def state_label(name: str) -> str:
    return f"State {style.variable(name)}"


def mark_problem(axes: Any, problem: Problem, span: tuple[float, float], log: bool) -> None:
    """Label the axes, mark the target, and shade what is not safe. Results may share axes."""
    drawn = axes.get_legend_handles_labels()[1]
    if "Target" in drawn:
        span = min(span[0], axes.get_xlim()[0]), max(span[1], axes.get_xlim()[1])
    else:
        axes.axvline(problem.model.target, label="Target", **style.TARGET_LINE)
    lower, upper = problem.safe
    for start, stop in ((span[0], lower), (upper, span[1])):
        if start < stop:
            label = None if "At risk" in axes.get_legend_handles_labels()[1] else "At risk"
            axes.axvspan(start, stop, label=label, **AT_RISK)
    axes.set(xlim=span, xlabel=state_label(problem.model.variable), ylabel="Stationary density")
    style.density_scale(axes, log)
    axes.legend()


def plot_density(density: Density, axes: Any, log: bool) -> None:
    low, high = quantiles(density.x, density.pdf, UNSEEN_TAIL_LOG if log else UNSEEN_TAIL)
    shown = (density.x >= low) & (density.x <= high)
    axes.plot(density.x[shown], density.pdf[shown], **style.look(density.method))
    mark_problem(axes, density.problem, (low, high), log)


def plot_bins(axes: Any, edges: Array, pdf: Array, stderr: Array, **look: Any) -> None:
    """Bins that hold something, with bars of one standard error."""
    centres, seen = (edges[1:] + edges[:-1]) / 2, np.flatnonzero(pdf > 0)
    look = style.SIMULATED | {"marker": "o", "color": style.INK, "elinewidth": 0.6} | look
    axes.errorbar(centres[seen], pdf[seen], stderr[seen], **look)


def plot_histogram(histogram: Histogram, axes: Any, log: bool) -> None:
    label = style.look("mc")["label"] + ("" if histogram.stationary else ", not stationary")
    plot_bins(axes, histogram.edges, histogram.pdf, histogram.stderr, label=label)
    mark_problem(axes, histogram.problem, (histogram.edges[0], histogram.edges[-1]), log)
    if not histogram.stationary:
        axes.set_ylabel("Density")
