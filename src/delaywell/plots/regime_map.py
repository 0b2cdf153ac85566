"""Maps of a study over its two longest axes: two of its regime, risk and escape rate, side by side.

Each combination of the values on its other axes gets a row of panels.
"""

from itertools import product
from typing import Any

import numpy as np
import seaborn as sns
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from delaywell.model.points import AXES
from delaywell.plots import style

REGIMES = {
    "bimodal": ("#A66BB8", "Bimodal"),
    "inflated_tail": ("#F0B45A", "Inflated tail"),
    "unimodal": ("#CDEBE0", "Unimodal"),
}
AGREEMENT = {"agrees": "o", "differs": "X", "undecided": "$?$", "no result": "$-$"}
MOST_ROWS, MOST_TICKS, MOST_MARKED, MOST_NUMBERED = 6, 10, 400, 5
AXIS_CHARACTERS = 45  # of tick labels, side by side
LOWEST_RISK = 1e-15  # the end of the colour scale, and the least that splitting estimates


def _facets(table: Any, axes: dict[str, list[Any]]) -> tuple[Any, list[str]]:
    """The table with each row's cell and the settings of its panel, and the two longest axes."""
    places = list(product(*(range(len(values)) for values in axes.values())))
    index = dict(zip(axes, np.transpose(places), strict=True))
    favoured = (*(name for name in axes if name not in AXES), "gain", "sigma", *axes)
    across, upwards, *others = sorted(axes, key=lambda n: (-len(axes[n]), favoured.index(n)))
    texts = [np.array([style.setting(n, v) for v in axes[n]], object)[index[n]] for n in others]
    facets = list(zip(*texts, strict=True)) or [()] * len(table)
    return table.assign(facet=facets, x_index=index[across], y_index=index[upwards]), [
        across,
        upwards,
    ]


def _ticks(values: list[Any]) -> list[str]:
    texts = [f"{v:.3g}".replace("-", "−") if isinstance(v, float) else str(v) for v in values]
    most = min(MOST_TICKS, AXIS_CHARACTERS // (1 + max(map(len, texts))))
    every = -(-len(values) // most)
    return [text if index % every == 0 else "" for index, text in enumerate(texts)]


def _heat_map(axes: Any, rows: Any, column: str, ticks: list[list[str]], **look: Any) -> None:
    cells = rows.pivot(index="y_index", columns="x_index", values=column).astype(float)
    lines = {"linewidths": 0.5} if cells.size <= MOST_MARKED else {"rasterized": True}
    sns.heatmap(cells, ax=axes, xticklabels=False, yticklabels=False, cbar=False, **lines, **look)
    for axis, texts in zip((axes.xaxis, axes.yaxis), ticks, strict=True):
        axis.set_ticks([i + 0.5 for i, text in enumerate(texts) if text], list(filter(None, texts)))
    axes.invert_yaxis()
    axes.spines[:].set_visible(True)


def _coloured(table: Any, column: str) -> Any:
    """What sets each cell's colour. Where no event was seen there is a bound, and no colour."""
    values = table[column].astype(float)
    if f"{column}_bound" in table:
        values = values.where(values > 0)
    return values.clip(lower=LOWEST_RISK if column == "risk" else None)


def _scale(values: Any) -> ScalarMappable:
    """One for all rows of panels, over a decade at least."""
    low, high = (values.min(), values.max()) if values.notna().any() else (LOWEST_RISK, 1.0)
    high = max(high, 100 * LOWEST_RISK) if low == LOWEST_RISK else high
    return ScalarMappable(LogNorm(min(low, high / 10), high), "magma_r")


def _short(value: float) -> str:
    return f"{value:.2g}" if value >= 1e-3 else f"{value:.1e}".replace("e-0", "e-")


def _number_cells(axes: Any, rows: Any, column: str, scale: ScalarMappable) -> None:
    for _, row in rows.iterrows():
        known, bound = np.isfinite(row.coloured), row.get(f"{column}_bound") or np.nan
        text = _short(row[column]) if known else f"<{_short(bound)}" if bound > 0 else "–"
        color = "white" if known and sum(scale.to_rgba(row.coloured)[:3]) < 1.5 else style.INK
        place = row.x_index + 0.5, row.y_index + 0.5
        axes.text(*place, text, color=color, size=8, ha="center", va="center")


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    table, names = _facets(table, notes["axes"])
    table["code"] = table.regime.map({name: code for code, name in enumerate(REGIMES)})
    facets, title = list(table.facet.unique()), style.titled(notes)
    if len(facets) > MOST_ROWS:
        title += f" (the first {MOST_ROWS} of {len(facets)} settings; the table has all)"
    ticks = [_ticks(notes["axes"][name]) for name in names]
    palette = {"cmap": [color for color, _ in REGIMES.values()], "vmin": -0.5, "vmax": 2.5}
    across = len(notes["quantities"])
    figure, panels = style.panels(across * len(facets[:MOST_ROWS]), title, 2.5, across)
    figure.set_figwidth(style.PAGE if across > 1 else 1.2 * style.COLUMN)
    for index, axes in enumerate(panels):
        facet, column = facets[index // across], notes["quantities"][index % across]
        chosen = table.facet.map(facet.__eq__)
        if column == "regime":
            _heat_map(axes, table[chosen], "code", ticks, **palette)
            if "agreement" in table:
                _mark(axes, table[chosen])
        else:
            values = _coloured(table, column)
            rows, scale = table.assign(coloured=values)[chosen], _scale(values)
            ends = dict(zip(("vmin", "vmax"), scale.get_clim(), strict=True))
            _heat_map(axes, rows, "coloured", ticks, cmap=scale.cmap, norm=scale.norm, **ends)
            if values.notna().any():
                extend = "min" if values.min() == LOWEST_RISK else "neither"
                figure.colorbar(scale, ax=axes, label=style.QUANTITIES[column], extend=extend)
            if max(map(len, ticks)) <= MOST_NUMBERED:
                _number_cells(axes, rows, column, scale)
        # The left panel names the row's settings, and the right one the method.
        first, *rest = (facet if index % across == 0 else ()) or [
            notes.get("subtitle") or style.look(notes["risk_by"])["label"]
        ]
        words = style.wrapped(
            [f"{style.QUANTITIES[column]}:  {first}", *rest], style.HALF_PAGE_TITLE
        )
        axes.set_title(style.lettered(index, words) if panels[1:] else words)
        axes.set(xlabel=style.axis_label(names[0]), ylabel=style.axis_label(names[1]))
    style.make_room_for_titles(figure, panels, across)
    if "regime" in notes["quantities"]:
        handles = _legend(table)
        spacing: dict[str, Any] = {"columnspacing": 1, "handletextpad": 0.4}
        columns = 6 if len(handles) <= 6 else 4
        figure.legend(handles=handles, loc="outside lower center", ncols=columns, **spacing)
    return figure


def _mark(axes: Any, rows: Any) -> None:
    """A marker's shape says whether simulation agrees, and its fill is the simulated regime."""
    size = min(70, 4000 / len(rows))
    for word, marker in AGREEMENT.items():
        chosen = (rows.agreement == word).to_numpy()
        fills = [REGIMES.get(regime, [style.INK])[0] for regime in rows.simulated_regime[chosen]]
        if fills:
            axes.scatter(
                rows.x_index[chosen] + 0.5,
                rows.y_index[chosen] + 0.5,
                size,
                fills,
                marker=marker,
                edgecolors=style.INK,
                linewidths=0.7,
            )


def _legend(table: Any) -> list[Any]:
    handles: list[Any] = [Patch(color=color, label=label) for color, label in REGIMES.values()]
    if table.code.isna().any():
        handles.append(Patch(facecolor="white", edgecolor=style.GREY, label="No verdict"))
    if "agreement" in table:
        look: dict[str, Any] = style.SIMULATED | {"color": style.INK, "markersize": 7}
        for word, marker in AGREEMENT.items():
            if word == "no result" and not (table.agreement == word).any():
                continue
            label = (
                f"{'Simulation ' * (word == 'agrees')}{word} ({(table.agreement == word).sum()})"
            )
            handles.append(Line2D([], [], marker=marker, label=label, **look))
    return handles
