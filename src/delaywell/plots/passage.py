"""The probability of having tipped against time, and a path that tips."""

import math
from typing import Any

import numpy as np

from delaywell.plots import style
from delaywell.results.passage import FirstPassage

MOST_MARKERS = 30  # more times than this are drawn as a line in a band


def draw_passage(passage: FirstPassage, axes: Any, colour: Any, label: str | None = None) -> None:
    """Estimates with two standard errors, and a triangle where only a bound is known."""
    order = np.argsort(passage.times)
    order = order[passage.times[order] > passage.start_time]
    times, values, errors = passage.times[order], passage.probability[order], passage.stderr[order]
    if len(times) > MOST_MARKERS:
        axes.plot(times, values, color=colour, label=label)
        band = values - 2 * errors, values + 2 * errors
        axes.fill_between(times, *band, color=colour, alpha=0.25, linewidth=0)
    else:
        look = {"marker": "o", "markersize": 3.5, "linewidth": 0.9}
        axes.errorbar(times, values, 2 * errors, color=colour, label=label, **look)
    if (unknown := np.isnan(values)).any():
        look = {"marker": "v", "markersize": 4, "markerfacecolor": "none", "linestyle": "none"}
        name = None if label else "Upper bound"
        axes.plot(times[unknown], passage.bound[order][unknown], color=colour, label=name, **look)


def plot_passage(passage: FirstPassage, axes: Any, log: bool) -> None:
    draw_passage(passage, axes, style.BLUE)
    axes.set(xlabel="Time", ylabel="Probability of having tipped")
    axes.set_yscale("log" if log else "linear")
    if np.isnan(passage.probability).any():
        axes.legend()


def plot_tipping_path(passage: FirstPassage, axes: Any) -> None:
    if not len(passage.path_x):
        style.say(axes, "No path was seen to tip.")
        return
    dynamics = passage.problem.dynamics
    names = list(map(style.variable, dynamics.variables))
    for name, x in zip(names, passage.path_x.reshape(len(passage.path_x), -1).T, strict=True):
        axes.plot(passage.path_times, x, linewidth=0.9, label=name)
    edges = passage.problem.model.safe_interval if dynamics.landscape else ()
    for edge in filter(math.isfinite, edges):
        axes.axhline(edge, **style.TARGET_LINE)
    axes.set(xlabel="Time", ylabel=names[0] if len(names) == 1 else "State")
    if len(names) > 1:
        axes.legend()
