"""The probability of having tipped against time, and a path that tips."""

import math
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from delaywell.plots import regime_map, style
from delaywell.results.passage import FirstPassage

MOST_MARKERS = 30  # more times than this are drawn as a line in a band
MOST_CURVES = 6  # against time, each in a colour of its own
LABEL, BOUND = "Probability of having tipped", "Upper bound"


def _curve(axes: Any, x: Any, rows: Any, **look: Any) -> None:
    """Estimates with two standard errors, and a triangle where only a bound is known."""
    order = np.argsort(x := np.asarray(x))
    names = "probability", "probability_stderr", "probability_bound"
    x, (values, errors, bounds) = x[order], (np.asarray(rows[it], float)[order] for it in names)
    values, colour = np.where(values == 0, np.nan, values), look["color"]  # as at the start
    if len(x) > MOST_MARKERS:
        axes.plot(x, values, **look)
        band = values - 2 * errors, values + 2 * errors
        axes.fill_between(x, *band, color=colour, alpha=0.25, linewidth=0)
    else:
        axes.errorbar(x, values, 2 * errors, marker="o", markersize=3, linewidth=0.9, **look)
    if (unknown := np.isnan(values) & (bounds > 0)).any():
        named = any(line.get_label() == BOUND for line in axes.lines)
        look = {"markersize": 4, "markerfacecolor": "none", "label": None if named else BOUND}
        axes.plot(x[unknown], bounds[unknown], "v", color=colour, **look)


def _scale(axes: Any, log: bool) -> None:
    axes.set_ylabel(LABEL)
    if log and np.isfinite(axes.dataLim.ymax):
        axes.set_yscale("log")
        axes.set_ylim(top=min(axes.get_ylim()[1], 2))
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=True)  # or its triangle would pass for a bound


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    """A few points against time. Otherwise the last time, along one axis or as a map over two."""
    varying, last = notes["axes"], table.time.max()
    against_time = table.time.nunique() > 1 and table.point.nunique() <= MOST_CURVES
    final, when = table[table.time == last].drop_duplicates("point"), f"by time {last:.12g}"
    if len(varying) > 1 and not against_time:
        shown = {"quantities": ["probability"], "subtitle": when}
        return regime_map.draw(final.assign(regime=None).reset_index(drop=True), notes | shown)
    figure, (axes,) = style.panels(1, style.titled(notes))
    figure.set_size_inches(style.COLUMN_AND_HALF, 3.5)
    if against_time or not varying:
        settings = product(*([style.setting(k, v) for v in of] for k, of in varying.items()))
        points = zip(table.groupby("point", sort=False), settings, style.LINES, strict=False)
        for (_, rows), words, (colour, dashes) in points:
            look = {"color": colour, "linestyle": style.DASHES[dashes]}
            _curve(axes, rows.time, rows, label=",  ".join(words) or None, **look)
        axes.set_xlabel("Time")
    else:
        ((name, values),) = varying.items()
        numeric = all(isinstance(value, float) for value in values)
        _curve(axes, values if numeric else list(map(str, values)), final, color=style.BLUE)
        axes.set(xlabel=style.axis_label(name), title=when.capitalize())
    if table.probability_bound.isna().all():
        style.say(axes, "No point has a result. The table says why.")
    _scale(axes, log=True)
    return figure


def plot_passage(passage: FirstPassage, axes: Any, log: bool) -> None:
    _curve(axes, passage.times, passage.columns(), color=style.BLUE)
    axes.set_xlabel("Time")
    _scale(axes, log)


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
