"""A density's far tails, and a path that goes there."""

from typing import Any

import numpy as np

from delaywell.plots import style
from delaywell.plots.stationary import mark_problem, plot_bins
from delaywell.results.rare import RareEvents


def plot_rare(events: RareEvents, axes: Any, log: bool) -> None:
    if not len(events.pdf):
        style.say(axes, "Paths are lost before they settle, so there is no density.")
        return
    look = style.look("rare")
    label = look["label"] + ("" if events.stationary else ", not stationary")
    plot_bins(axes, events.edges, events.pdf, events.stderr, label=label, **style.CROWDED)
    mark_problem(axes, events.problem, (events.edges[0], events.edges[-1]), log)
    if log:
        axes.set_ylim(np.nanmin(events.pdf) / 10, np.nanmax(events.pdf) * 10)
    if not events.stationary:
        axes.set_ylabel("Density")
    if len(events.path_x):
        _plot_path(events, axes.twinx())
        # An unseen copy on the first axes keeps the legend off the path.
        heights = np.linspace(0.05, 0.95, len(events.path_x))
        axes.plot(events.path_x, heights, alpha=0, transform=axes.get_xaxis_transform())
        axes.legend()


def _plot_path(events: RareEvents, axes: Any) -> None:
    """It shares the density's horizontal axis, so its time runs upwards."""
    axes.plot(events.path_x, events.path_times, color=style.RED, linewidth=0.9, scalex=False)
    axes.set_ylabel("Time along a typical tipping path", color=style.RED)
    axes.tick_params(axis="y", colors=style.RED)
    axes.spines["right"].set(visible=True, color=style.RED)
