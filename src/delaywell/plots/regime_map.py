"""A study's regime and risk over its two longest axes, with a row for each other setting."""

from functools import partial, reduce
from typing import Any

import pandas as pd
import seaborn as sns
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
LOWEST_RISK = 1e-15


def _facets(table: Any, axes: dict[str, list[Any]]) -> tuple[Any, list[str]]:
    """The table with a text for each axis's value and for each facet, and the two longest axes."""
    grid = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    favoured = (*(name for name in axes if name not in AXES), "gain", "sigma", *axes)
    order = sorted(axes, key=lambda name: (-len(axes[name]), favoured.index(name)))
    settings = [grid[name].map(partial(style.setting, name)) for name in order[2:]]
    place = {
        f"{axis}_index": pd.factorize(grid[name])[0]
        for axis, name in zip("xy", order, strict=False)
    }
    return table.assign(facet=reduce(lambda a, b: a + ",  " + b, settings), **place), order[:2]


def _ticks(values: list[Any]) -> list[str]:
    texts = [v if isinstance(v, str) else f"{v:.3g}".replace("-", "−") for v in values]
    most = min(MOST_TICKS, AXIS_CHARACTERS // (1 + max(map(len, texts))))
    every = -(-len(values) // most)
    return [text if index % every == 0 else "" for index, text in enumerate(texts)]


def _heat_map(axes: Any, rows: Any, column: str, ticks: list[list[str]], **look: Any) -> None:
    cells = rows.pivot(index="y_index", columns="x_index", values=column).astype(float)
    lines = {"linewidths": 0.5} if cells.size <= MOST_MARKED else {"rasterized": True}
    sns.heatmap(cells, ax=axes, xticklabels=False, yticklabels=False, **lines, **look)
    for axis, texts in zip((axes.xaxis, axes.yaxis), ticks, strict=True):
        axis.set_ticks([i + 0.5 for i, text in enumerate(texts) if text], list(filter(None, texts)))
    axes.invert_yaxis()
    axes.spines[:].set_visible(True)


def _risk_look(table: Any, numbered: bool) -> dict[str, Any]:
    risks = table.shown_risk.dropna()
    low, high = (risks.min(), risks.max()) if len(risks) else (LOWEST_RISK, 1.0)
    high = max(high, 100 * LOWEST_RISK)
    bar = {"label": "Risk", "extend": "min" if low == LOWEST_RISK else "neither"}
    look = {"cmap": "magma_r", "norm": LogNorm(min(low, high / 10), high), "cbar_kws": bar}
    return look | ({"fmt": ".2g", "annot_kws": {"size": 8}} if numbered else {})


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    table, names = _facets(table, notes["axes"])
    table["code"] = table.regime.map({name: code for code, name in enumerate(REGIMES)})
    table["shown_risk"] = table.risk.astype(float).clip(lower=LOWEST_RISK)
    facets, title = list(table.facet.unique()), style.titled(notes)
    if len(facets) > MOST_ROWS:
        title += f" (the first {MOST_ROWS} of {len(facets)} settings; the table has all)"
    ticks = [_ticks(notes["axes"][name]) for name in names]
    numbered = max(map(len, ticks)) <= MOST_NUMBERED
    palette = {"cmap": [color for color, _ in REGIMES.values()], "vmin": -0.5, "vmax": 2.5}

    both = table.merge(pd.DataFrame({"shows": ["regime", "risk"]}), how="cross")
    grid = sns.FacetGrid(
        both, row="facet", col="shows", row_order=facets[:MOST_ROWS], sharex=False, sharey=False
    )
    for (row, column, _), rows in grid.facet_data():
        axes = grid.axes[row, column]
        if column == 0:
            _heat_map(axes, rows, "code", ticks, cbar=False, **palette)
            if "agreement" in rows:
                _mark(axes, rows)
        else:
            risks = rows.pivot(index="y_index", columns="x_index", values="risk").astype(float)
            look = _risk_look(table, numbered)
            _heat_map(axes, rows, "shown_risk", ticks, annot=risks if numbered else None, **look)
        method = style.look(notes["risk_by"])["label"]
        words = f"Risk:  {method}" if column else f"Regime:  {facets[row]}"
        axes.set_title(style.lettered(2 * row + column, words))
        axes.set(xlabel=style.axis_label(names[0]), ylabel=style.axis_label(names[1]))

    figure: Figure = grid.figure
    figure.set_size_inches(style.PAGE, 2.5 * len(grid.axes) + 0.7)
    figure.suptitle(style.literal(title), fontweight="bold")
    handles = _legend(table)
    legend = figure.legend(
        handles=handles,
        loc="lower center",
        ncols=6 if len(handles) <= 6 else 4,
        columnspacing=1,
        handletextpad=0.4,
    )
    figure.tight_layout(rect=(0, legend.get_window_extent().y1 / figure.bbox.height, 1, 1))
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
