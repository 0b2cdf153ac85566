"""A study's regime and risk over its two longest axes, with a row for each other setting."""

from itertools import islice, product
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from delaywell.plots import style

REGIMES = {
    "bimodal": ("#A66BB8", "Bimodal"),
    "inflated_tail": ("#F0B45A", "Inflated tail"),
    "unimodal": ("#CDEBE0", "Unimodal"),
}
AGREEMENT = {"agrees": "o", "differs": "X", "undecided": "$?$", "no result": "$-$"}
MOST_ROWS, MOST_TICKS, MOST_MARKED, MOST_NUMBERED = 6, 10, 400, 5
LOWEST_RISK = 1e-8


def _coordinates(axis: Any, name: str, values: list[Any]) -> Any:
    """Few values get even cells and a tick each; many are placed by value."""
    axis.set_label_text(style.AXIS_LABELS[name])
    if len(values) > MOST_TICKS and not isinstance(values[0], str):
        return np.array(values)
    axis.set_ticks(range(len(values)), [v if isinstance(v, str) else f"{v:.3g}" for v in values])
    return np.arange(len(values))


def _cells(
    axes: Any, names: list[str], notes: dict[str, Any], values: Any, **look: Any
) -> tuple[Any, Any]:
    x, y = (
        _coordinates(a, n, notes["axes"][n])
        for a, n in zip((axes.xaxis, axes.yaxis), names, strict=True)
    )
    small = values.size <= MOST_MARKED
    lines = {"edgecolors": "white", "linewidth": 0.5} if small else {"rasterized": True}
    edges = [
        np.array([c[0] - 0.5, c[0] + 0.5])
        if len(c) == 1
        else np.concatenate(
            [[1.5 * c[0] - c[1] / 2], (c[1:] + c[:-1]) / 2, [1.5 * c[-1] - c[-2] / 2]]
        )
        for c in (x, y)
    ]
    mesh = axes.pcolormesh(*edges, values.T, **lines, **look)
    axes.spines[:].set_visible(True)
    return mesh, np.meshgrid(x, y, indexing="ij")


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    sizes = {name: len(values) for name, values in notes["axes"].items()}
    order = sorted(("gain", "sigma", "s_cor", "delay", "shift"), key=lambda name: -sizes[name])
    names, others = order[:2], order[2:]
    rows = np.arange(len(table)).reshape(tuple(sizes.values()))
    rows = rows.transpose([list(sizes).index(name) for name in (*others, *names)])
    facets = list(islice(product(*(range(sizes[name]) for name in others)), MOST_ROWS))
    title = notes["title"]
    if (total := rows.size // rows[facets[0]].size) > len(facets):
        title += f" (the first {len(facets)} of {total} settings; the table has all)"
    figure, panels = style.panels(2 * len(facets), title, height=2.5)

    risks = table.risk.clip(lower=LOWEST_RISK).fillna(np.nan)
    low, high = (risks.min(), risks.max()) if risks.notna().any() else (LOWEST_RISK, 1.0)
    high = max(high, 100 * LOWEST_RISK)
    scale = LogNorm(min(low, high / 10), high)
    codes = (
        table.regime.map({name: code for code, name in enumerate(REGIMES)}).astype(float).to_numpy()
    )
    palette = ListedColormap([color for color, _ in REGIMES.values()])
    for number, facet in enumerate(facets):
        chosen, (left, right) = rows[facet], panels[2 * number : 2 * number + 2]
        settings = ",  ".join(
            style.setting(n, notes["axes"][n][k]) for n, k in zip(others, facet, strict=True)
        )
        left.set_title(style.lettered(2 * number, f"Regime:  {settings}"))
        right.set_title(
            style.lettered(2 * number + 1, f"Risk, by {style.METHODS[notes['method']]['label']}")
        )
        _, (x, y) = _cells(left, names, notes, codes[chosen], cmap=palette, vmin=-0.5, vmax=2.5)
        mesh, _ = _cells(right, names, notes, risks.to_numpy()[chosen], cmap="magma_r", norm=scale)
        figure.colorbar(
            mesh, ax=right, label="Risk", extend="min" if low == LOWEST_RISK else "neither"
        )
        if max(chosen.shape) <= MOST_NUMBERED:
            for place, risk in zip(
                zip(x.flat, y.flat, strict=True), table.risk.to_numpy()[chosen].flat, strict=True
            ):
                color = "white" if risk > scale.inverse(0.5) else style.INK
                text = "" if np.isnan(risk) else f"{risk:.2g}"
                right.text(*place, text, ha="center", va="center", color=color, fontsize=8)
        if "agreement" in table:
            _mark(left, table.iloc[chosen.ravel()], x.ravel(), y.ravel())
    handles = _legend(table)
    figure.legend(
        handles=handles,
        loc="outside lower center",
        ncols=6 if len(handles) <= 6 else 4,
        columnspacing=1,
        handletextpad=0.4,
    )
    return figure


def _mark(axes: Any, rows: Any, x: Any, y: Any) -> None:
    """A marker's shape says whether simulation agrees, and its fill is the simulated regime."""
    size = min(70, 4000 / len(rows))
    for word, marker in AGREEMENT.items():
        chosen = (rows.agreement == word).to_numpy()
        fills = [REGIMES.get(regime, [style.INK])[0] for regime in rows.simulated_regime[chosen]]
        if fills:
            axes.scatter(
                x[chosen],
                y[chosen],
                size,
                fills,
                marker=marker,
                edgecolors=style.INK,
                linewidths=0.7,
            )


def _legend(table: Any) -> list[Any]:
    handles: list[Any] = [Patch(color=color, label=label) for color, label in REGIMES.values()]
    if table.regime.isna().any():
        handles.append(Patch(facecolor="white", edgecolor=style.GREY, label="No theory"))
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
