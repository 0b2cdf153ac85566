"""Rare events: the density through its far tails, and a typical path that tips."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from delaywell.arrays import Array
from delaywell.model.scalar import Model
from delaywell.plots import style
from delaywell.plots.stationary import AT_RISK, mark_problem, plot_bins, state_label
from delaywell.results.rare import RareEvents

PATH: dict[str, Any] = {"color": style.RED, "linewidth": 0.9}
END: dict[str, Any] = {"color": style.RED, "marker": "o", "markersize": 4, "linestyle": "none"}
EDGE_POINTS = 301  # along each side of the grid on which the edge of `safe` is traced


def plot_rare(events: RareEvents, axes: Any, log: bool) -> None:
    """Of a system, this is the density of its first variable."""
    if not len(events.pdf):
        style.say(axes, "Paths are lost before they settle, so there is no density.")
        return
    dynamics, span = events.problem.dynamics, (events.edges[0], events.edges[-1])
    label = style.look("rare")["label"] + ("" if events.stationary else ", not stationary")
    plot_bins(axes, events.edges, events.pdf, events.stderr, label=label, **style.CROWDED)
    if isinstance(dynamics, Model):
        mark_problem(axes, events.problem, span, log)
    else:
        axes.axvline(dynamics.target_state[0], label="Target", **style.TARGET_LINE)
        axes.set(xlim=span, xlabel=state_label(dynamics.variables[0]), ylabel="Stationary density")
        style.density_scale(axes, log)
        axes.legend()
    if log:
        axes.set_ylim(np.nanmin(events.pdf) / 10, np.nanmax(events.pdf) * 10)
    if not events.stationary:
        axes.set_ylabel("Density")


def plot_path(events: RareEvents, axes: Any, names: Sequence[str]) -> None:
    """One variable against time, or two against each other."""
    if not len(events.path_times):
        style.say(axes, "No path tipped.")
        return
    path = events.path_x.reshape(len(events.path_times), -1)
    shown = [events.problem.dynamics.variables.index(name) for name in names]
    if len(shown) == 1:
        handles = _against_time(events, axes, path, shown[0])
    else:
        handles = _in_plane(events, axes, path, shown)
    look = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2, "frameon": False}
    axes.legend(handles=handles, ncols=2, columnspacing=1, **look)


def _against_time(events: RareEvents, axes: Any, path: Array, index: int) -> list[Any]:
    dynamics, times = events.problem.dynamics, events.path_times
    handles = axes.plot(times, path[:, index], label="A path that tips", **PATH)
    axes.plot(times[-1], path[-1, index], **END)
    handles.append(axes.axhline(dynamics.target_state[index], label="Target", **style.TARGET_LINE))
    axes.set(xlabel="Time until it tips", ylabel=state_label(dynamics.variables[index]))
    if dynamics.size > 1:  # whether a value is safe depends on the other variables
        return list(handles)
    low, high = axes.get_ylim()
    x = np.linspace(low, high, EDGE_POINTS)
    if isinstance(dynamics, Model):
        lower, upper = dynamics.safe_interval
        margin = np.minimum(x - max(lower, 2 * low - high), min(upper, 2 * high - low) - x)
    elif dynamics.safe is not None:
        margin = dynamics.margin(x[None])
    else:
        return list(handles)
    return [*handles, *_shade_unsafe(axes, axes.get_xlim(), x, np.column_stack([margin] * 2))]


def _in_plane(events: RareEvents, axes: Any, path: Array, shown: list[int]) -> list[Any]:
    dynamics = events.problem.dynamics
    handles = axes.plot(*path[:, shown].T, label="A path that tips", **PATH)
    handles += axes.plot(*path[-1, shown], label="Its end", **END)
    handles += axes.plot(*dynamics.target_state[shown], "+", color=style.INK, label="Target", ms=7)
    across, upwards = (state_label(dynamics.variables[index]) for index in shown)
    axes.set(xlabel=across, ylabel=upwards)
    axes.margins(0.15)
    x, y = (np.linspace(a, b, EDGE_POINTS) for a, b in (axes.get_xlim(), axes.get_ylim()))
    if dynamics.safe is None:
        if len(others := dynamics.wells[1:, shown]):
            handles += axes.plot(*others.T, "x", color=style.INK, label="Other wells", ms=5)
        return list(handles)
    # A slice through the path's end, so that the path ends on the edge that is drawn.
    states = np.tile(path[-1, :, None], EDGE_POINTS**2)
    states[shown] = [grid.ravel() for grid in np.meshgrid(x, y)]
    margin = dynamics.margin(states).reshape(EDGE_POINTS, EDGE_POINTS)
    return [*handles, *_shade_unsafe(axes, x, y, margin)]


def _shade_unsafe(axes: Any, x: Any, y: Array, margin: Array) -> list[Patch | Line2D]:
    """Shade where the margin, which has a row for each y, is negative. Return the legend's key."""
    margin = np.ma.masked_invalid(margin)
    if not (margin < 0).any():
        return []
    axes.contourf(x, y, margin, levels=[2 * margin.min(), 0], colors=[style.PALE], zorder=0)
    axes.contour(x, y, margin, levels=[0], colors=[style.GREY], linewidths=0.8, zorder=0)
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    return [Patch(label="At risk", **AT_RISK)]
