"""The risk along one axis, and beneath it each solver's risk as a multiple of the simulated one."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from delaywell.methods import METHODS
from delaywell.model.points import AXES
from delaywell.plots import style


def _series(axes: Any, rows: Any, axis: str, unit: Any = 1) -> None:
    """Each method's risk in that unit. A failure or a zero leaves a gap."""
    risk = rows.risk.astype(float).where(rows.risk > 0) / unit
    for method, found in rows.assign(shown=risk).groupby("method", sort=False):
        look = style.look(method)
        if METHODS[method].sampled:
            marker = style.RARE_MARKER if method == "rare" else "o"
            look |= style.SIMULATED | {"marker": marker, "markersize": 4.5, "elinewidth": 0.7}
            error = 2 * found.shown * found.risk_stderr.astype(float) / found.risk.astype(float)
            axes.errorbar(found[axis], found.shown, error, **look)
        else:
            axes.plot(found[axis], found.shown, **look)
    if risk.notna().any() and (np.ndim(unit) or risk.max() > 5 * risk.min()):
        axes.set_yscale("log")
    axes.grid(axis="y")


def _spread_out(axes: Any, values: Any) -> None:
    """A logarithmic axis, if the values lie more evenly on that."""
    values = np.unique(values)
    if values[0] <= 0 or values[-1] < 2 * values[0]:
        return
    linear, logarithmic = (np.diff(v) / np.ptp(v) for v in (values, np.log(values)))
    if logarithmic.std() < linear.std():
        axes.set_xscale("log")
        if values[-1] < 30 * values[0]:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())


def _mark_gaps(axes: Any, rows: Any, axis: str) -> None:
    """Where no method has a risk to draw: a cross on the axis, and the cause in the legend."""
    drawn = (rows.risk > 0).groupby(rows.point).transform("any")
    causes = rows.status.mask(rows.status == "ok", rows.risk.map({0: "too small to see"})).fillna(
        "no risk"
    )
    for marker, (cause, gaps) in zip("x+1234", rows[~drawn].groupby(causes), strict=False):
        look = {"color": style.RED, "label": cause.replace("_", " ").capitalize(), "clip_on": False}
        axes.plot(gaps[axis], [0] * len(gaps), marker, transform=axes.get_xaxis_transform(), **look)


def _label_ratios(axes: Any) -> None:
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, 0.45), max(high, 2.2))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set_ylabel("Risk / simulated risk")


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    count, axis = table.panel.nunique(), notes["axis"]
    table = table.sort_values(axis, kind="stable")
    measured = table[table.risk > 0]
    truth = measured[measured.method == ("rare" if "rare" in set(table.method) else "mc")]
    compared = len(truth) > 0 and table.method.nunique() > 1
    heights = [2, 1.1] if compared else [1]
    title = style.titled(notes | {"calculus": next(iter(table.calculus.dropna()), None)})
    shared: dict[str, Any] = {"sharex": "col", "sharey": "row", "height_ratios": heights}
    figure, panels = style.panels(len(heights) * count, title, 2.1, columns=count, **shared)
    if count == 1:
        figure.set_size_inches(style.COLUMN_AND_HALF, 3.3 + 1.5 * compared)
    for index, (_, rows) in enumerate(table.groupby("panel")):
        _series(panels[index], rows, axis)
        _mark_gaps(panels[index], rows, axis)
        if compared:
            simulated = rows.point.map(truth.set_index("point").risk)
            _series(panels[count + index], rows, axis, simulated)
        _spread_out(panels[index], rows[axis])
        panels[index - count].set_xlabel(style.axis_label(axis))
        first = rows.iloc[0]
        named = AXES[:-1] if rows.gain.any() else ("sigma", "s_cor")
        settings = ",  ".join(style.setting(n, first[n]) for n in named if n != axis)
        words = f"{style.literal(first.model).capitalize()}:  {settings}"
        panels[index].set_title(style.lettered(index, words) if count > 1 else words)
    panels[0].set_ylabel("Risk")
    if compared:
        _label_ratios(panels[count])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
