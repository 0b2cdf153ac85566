"""The risk along one axis of a study.

Beneath it is each solver's risk as a multiple of the simulated one. A study that is only
simulated has the escape rate there.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from delaywell.methods import METHODS
from delaywell.model.points import AXES
from delaywell.plots import style


def _series(axes: Any, rows: Any, axis: str, unit: Any = 1, column: str = "risk") -> None:
    """Each method's risk, or other column, in that unit. A failure or a zero leaves a gap."""
    risk = rows[column].astype(float).where(rows[column] > 0) / unit
    for method, found in rows.assign(shown=risk).groupby("method", sort=False):
        look = style.look(method)
        if METHODS[method].sampled:
            marker = style.RARE_MARKER if method == "rare" else "o"
            look |= style.SIMULATED | {"marker": marker, "markersize": 4.5, "elinewidth": 0.7}
            value, stderr = (found[name].astype(float) for name in (column, f"{column}_stderr"))
            error = 2 * found.shown * stderr / value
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


def _mark_gaps(axes: Any, rows: Any, axis: str, column: str) -> None:
    """Where no method has a value to draw: a cross on the axis, and the cause in the legend."""
    drawn = (rows[column] > 0).groupby(rows.point).transform("any")
    causes = rows.status.mask(rows.status == "ok", f"no {style.QUANTITIES[column]}")
    causes = causes.mask(rows[column] == 0, "too small to see")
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
    has_rate = "escape_rate" in table and bool((table.escape_rate > 0).any())
    compared = not has_rate and len(truth) > 0 and table.method.nunique() > 1
    # Where paths are lost for good there may be no risk at all, and then the rate stands alone.
    leading = "escape_rate" if has_rate and table.risk.isna().all() else "risk"
    has_rate &= leading == "risk"
    heights = [2, 1.1] if compared else [1, 1] if has_rate else [1]
    title = style.titled(notes | {"calculus": next(iter(table.calculus.dropna()), None)})
    shared: dict[str, Any] = {"sharex": "col", "sharey": "row", "height_ratios": heights}
    figure, panels = style.panels(len(heights) * count, title, 2.1, columns=count, **shared)
    if count == 1:
        figure.set_size_inches(style.COLUMN_AND_HALF, 3.3 + 1.5 * (compared or has_rate))
    for index, (_, rows) in enumerate(table.groupby("panel")):
        _series(panels[index], rows, axis, column=leading)
        _mark_gaps(panels[index], rows, axis, leading)
        if compared:
            simulated = rows.point.map(truth.set_index("point").risk)
            _series(panels[count + index], rows, axis, simulated)
        if has_rate:
            _series(panels[count + index], rows, axis, column="escape_rate")
            panels[count].set_ylabel(style.QUANTITIES["escape_rate"])
        _spread_out(panels[index], rows[axis])
        panels[index - count].set_xlabel(style.axis_label(axis))
        first = rows.iloc[0]
        named = notes.get("settings", AXES[:-1])
        unused = [axis] if rows.gain.any() else [axis, "gain", "delay"]
        settings = [style.setting(n, first[n]) for n in named if n not in unused]
        lead = ":  ".join([style.literal(first.model).capitalize(), *settings[:1]])
        width = style.HALF_PAGE_TITLE if count > 1 else style.COLUMN_AND_HALF - 0.8
        words = style.wrapped([lead, *settings[1:]], width)
        panels[index].set_title(style.lettered(index, words) if count > 1 else words)
    style.make_room_for_titles(figure, panels, count)
    panels[0].set_ylabel(style.QUANTITIES[leading])
    if compared:
        _label_ratios(panels[count])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
