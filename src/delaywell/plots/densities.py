"""Densities: theory as curves and simulation as markers (figures 2, 4, 5, 8, 9, and studies)."""

from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from delaywell.methods import METHODS
from delaywell.plots import style

PARAMETERS = ("sigma", "s_cor", "gain", "delay")


def _title(rows: Any, table: Any, series: str, swept: list[str]) -> str:
    """What sets this panel apart from the others, or all of its settings if it is alone."""
    first = rows.iloc[0]
    controlled = table[table.gain != 0]
    alone = table.panel.nunique() == 1
    names = [n for n in PARAMETERS[:2] if alone or table[n].nunique() > 1]
    words = [style.setting(name, first[name]) for name in names if rows[name].notna().any()]
    words += [style.setting(name, first[name]) for name in swept]
    if (rows.gain == 0).all():
        words += [] if swept and (table.gain == 0).all() else ["no control"]
    else:
        words += [style.setting(name, first[name]) for name in PARAMETERS[2:] if name != series]
        shift = first["shift"] if first.shift_mode == "fixed" else first.shift_mode
        if series != "shift" and (shift != "target" or controlled.shift_mode.nunique() > 1):
            words.append(style.setting("shift", shift))
    width = style.COLUMN_AND_HALF - 0.8 if alone else style.HALF_PAGE_TITLE
    return "No control" if words == ["no control"] else style.wrapped(words, width)


def _look(rows: Any, index: int, count: int, series: str) -> dict[str, Any]:
    first = rows.iloc[0]
    if series == "method":
        return style.look(first.method)
    if series == "shift":
        label = rf"$\hat x = {first['shift']:.3g}$" + ", cancelled" * (first.shift_mode == "cancel")
        return style.SHIFTS[first.shift_mode] | {"label": label}
    color = mpl.colormaps["viridis"](0.78 * (1 - index / max(count - 1, 1)))
    return {
        "color": color,
        "linestyle": "-",
        "linewidth": 1.0,
        "label": style.setting("gain", first.gain),
    }


def _panel(axes: Any, rows: Any, series: str, log: bool) -> list[Line2D]:
    handles = []
    points = list(rows.groupby("point", sort=False))
    for index, (_, of_point) in enumerate(points):
        marker = "o" if series == "method" else style.MARKERS[index]
        for method, data in of_point[of_point.status == "ok"].groupby("method", sort=False):
            look = _look(data, index, len(points), series)
            if METHODS[method].sampled:
                axes.plot(
                    data.x,
                    data.pdf,
                    marker=style.RARE_MARKER if method == "rare" else marker,
                    color=look["color"],
                    zorder=3,
                    **style.SIMULATED,
                )
                continue
            axes.plot(data.x, data.pdf.where(data.pdf > 0) if log else data.pdf, **look)
            marked: dict[str, Any] = (
                {} if series == "method" else style.SIMULATED | {"marker": marker}
            )
            handles.append(Line2D([], [], **(marked | look)))
    failed = rows[rows.status != "ok"].groupby("status").method.agg(", ".join)
    if len(failed):
        style.say(axes, "\n".join(f"{m}: {cause.replace('_', ' ')}" for cause, m in failed.items()))
    return handles


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    series, count = notes["series"], table.panel.nunique()
    tail = table.pdf[(table.method == "rare") & (table.pdf > 0)]
    figure, panels = style.panels(count, style.titled(notes), sharex=True)
    if count == 1:
        figure.set_size_inches(style.COLUMN_AND_HALF, 3.3)
    shared: dict[Any, Any] = {}
    state = style.variable(notes["variable"])
    for index, (axes, (_, rows)) in enumerate(zip(panels, table.groupby("panel"), strict=True)):
        handles = _panel(axes, rows, series, log=len(tail) > 0)
        title = _title(rows, table, series, notes["swept"])
        axes.set_title(style.lettered(index, title) if count > 1 else title)
        if (target := notes["places"][index]["target"]) is not None:
            axes.axvline(target, **style.TARGET_LINE)
        if index >= count - 2:
            axes.set_xlabel(f"State {state}")
        if index % 2 == 0:
            axes.set_ylabel(f"Stationary density $p_0$({state})")
        if series == "method":
            shared |= {handle.get_label(): handle for handle in handles}
        elif handles:
            axes.legend(handles=handles, loc="upper left", handlelength=2.6)

    style.make_room_for_titles(figure, panels, 2)
    drawn = table.x.dropna()
    left, right = (drawn.min(), drawn.max()) if len(drawn) else panels[0].get_xlim()
    outside = [
        [(a, b) for a, b in ((left, lower), (upper, right)) if None not in (a, b) and a < b]
        for lower, upper in (places["safe"] for places in notes["places"])
    ]
    # Panels of like height share a scale, so that they can be compared.
    heights = table.groupby("panel").pdf.max().fillna(1.0)
    margin = (right - left) / 100
    inner = table.pdf.where(table.x.between(left + margin, right - margin)).groupby(table.panel)
    heights = heights.mask(heights > 20 * inner.max(), 2 * inner.max())  # infinite at an end
    for axes, height, spans in zip(panels, heights, outside, strict=True):
        for span in spans:
            axes.axvspan(*span, color=style.PALE, linewidth=0, zorder=0)
        axes.set_xlim(left, right)
        axes.set_ylim(0, 1.06 * heights[heights.between(height / 1.5, height * 1.5)].max())
        if len(tail):
            axes.set_ylim(tail.min() / 3, 3 * heights.max())
            axes.set_yscale("log")

    key: list[Any] = list(shared.values())
    if series != "method":
        key.append(Line2D([], [], color=style.INK, label="$M = 2$"))
    for method, marker in (("mc", "o"), ("rare", style.RARE_MARKER)):
        if (table[table.status == "ok"].method == method).any():
            key.append(Line2D([], [], marker=marker, **style.look(method) | style.SIMULATED))
    key.append(Line2D([], [], label="Target", **style.TARGET_LINE))
    if any(outside):
        key.append(
            Patch(color=style.PALE, label="Outside its basin" if notes["is_basin"] else "Not safe")
        )
    columns = min(len(key), 3 if count == 1 and len(key) > 4 else 5)
    figure.legend(handles=key, loc="outside lower center", ncols=columns)
    return figure
