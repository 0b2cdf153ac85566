"""What a tuning tried: its cost against its risk, and its place among the values that vary."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from delaywell.plots import style
from delaywell.results.tuning import Tuning

LOOKS: dict[str, dict[str, Any]] = {
    "Over the limit": {"marker": "s", "color": style.ORANGE, "markerfacecolor": "none"},
    "Under the limit": {"marker": "o", "color": style.BLUE},
    "Under a bound": {"marker": "D", "color": style.BLUE, "markerfacecolor": "none"},
    "No answer": {"marker": "x", "color": style.GREY},
    "Chosen": {"marker": "*", "color": style.RED, "markersize": 11},
    "Safest": {"marker": "*", "color": style.RED, "markersize": 11, "markerfacecolor": "none"},
}
LIMIT_LINE: dict[str, Any] = {"color": style.INK, "linewidth": 0.8, "linestyle": style.DASHES[1]}


class Mark(NamedTuple):
    """One choice of values, in the worst of the cases that were run there."""

    values: dict[str, float]
    level: float  # the limited quantity, or its bound
    cost: float
    kind: str  # a key of LOOKS


def _marks(tuning: Tuning) -> list[Mark]:
    marks = []
    for (values, stage), group in groupby(tuning.trials, lambda it: (it.parameters, it.stage)):
        trials = list(group)
        if any(it.status != "ok" for it in trials):
            marks.append(Mark(values, math.nan, math.nan, "No answer"))
            continue
        level, measured = max(
            (it.value, True) if it.value > 0 else (it.bound, False) for it in trials
        )
        kind = "Under the limit" if measured else "Under a bound"
        if stage == "confirm" and values == tuning.parameters:
            kind = "Chosen" if tuning.met else "Safest"
        elif level > tuning.limit:
            kind = "Over the limit"
        marks.append(Mark(values, level or math.nan, max(it.cost for it in trials), kind))
    return marks


def _scatter(axes: Any, marks: list[Mark], x: Sequence[float], y: Sequence[float]) -> None:
    places = np.array([x, y])
    for kind, look in LOOKS.items():
        shown = np.array([it.kind == kind for it in marks]) & np.isfinite(places).all(axis=0)
        if shown.any():
            look = {"linestyle": "none", "markersize": 4, "clip_on": False} | look
            axes.plot(*places[:, shown], label=kind, **look)


def _quantity_label(tuning: Tuning) -> str:
    if tuning.within is not None:
        return f"Probability of tipping within {tuning.within:g}"
    return style.QUANTITIES[tuning.quantity]


def plot_tuning(tuning: Tuning, axes: Any, log: bool) -> None:
    marks = _marks(tuning)
    _scatter(axes, marks, [it.level for it in marks], [it.cost for it in marks])
    axes.axvline(tuning.limit, label="Limit", **LIMIT_LINE)
    axes.set(xlabel=_quantity_label(tuning), ylabel=f"Cost, {style.literal(tuning.cost_formula)}")
    axes.set_xscale("log" if log else "linear")
    if tuning.worst is None:
        style.say(axes, "No values had an answer.")
    else:
        axes.legend(handletextpad=0.3)


def plot_values(tuning: Tuning, axes: Any, names: Sequence[str]) -> None:
    marks = _marks(tuning)
    x, *others = ([it.values[name] for it in marks] for name in names)
    axes.set(xlabel=style.literal(names[0]), xlim=tuning.ranges[names[0]])
    if others:
        _scatter(axes, marks, x, others[0])
        axes.set(ylabel=style.literal(names[1]), ylim=tuning.ranges[names[1]])
    else:
        _scatter(axes, marks, x, [it.level for it in marks])
        axes.axhline(tuning.limit, **LIMIT_LINE)
        axes.set(ylabel=_quantity_label(tuning), yscale="log")
    # The other kinds are named beside the cost, where these have no place.
    if failed := [line for line in axes.lines if line.get_label() == "No answer"]:
        axes.legend(handles=failed, loc="lower right", bbox_to_anchor=(1, 0.98), borderaxespad=0)


def figure_of(tuning: Tuning, title: str | None) -> Figure:
    """Both plots, side by side."""
    figure, (left, right) = style.panels(2, title, height=3.1)
    plot_tuning(tuning, left, True)
    plot_values(tuning, right, [*tuning.ranges][:2])
    left.set_title(style.lettered(0, "What was tried"))
    right.set_title(style.lettered(1, "Where"))
    # One legend below both, where it covers no point.
    lines = {line.get_label(): line for line in (*left.lines, *right.lines)}
    for legend in filter(None, (left.get_legend(), right.get_legend())):
        legend.remove()
    handles = [lines[name] for name in (*LOOKS, "Limit") if name in lines]
    figure.legend(
        handles=handles, loc="outside lower center", ncols=len(handles), handletextpad=0.3
    )
    return figure


def draw(frame: Any, notes: Mapping[str, Any]) -> Figure:
    """From a stored tuning."""
    if "tuning" in notes:
        return figure_of(Tuning.from_record(notes["tuning"]), style.titled(notes))
    figure, (axes,) = style.panels(1, style.titled(notes))
    style.say(axes, notes["rows"][0]["message"])
    axes.set_axis_off()
    return figure
