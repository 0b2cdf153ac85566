"""Measurements for the trends that the paper reads off figures 3 and 6."""

from typing import Any

import numpy as np

from delaywell.arrays import Array
from delaywell.paper.audit.evidence import (
    FAILS,
    HOLDS,
    OPEN,
    Measured,
    Tables,
    exceeds,
    instances,
    select,
    share,
)
from delaywell.paper.audit.reading import grows, hump, is_positive, resolution, rise

THRESHOLDS = ["gain_unimodal", "gain_clean"]
PEAK_AXES = ["gain", "delay", "sigma", "s_cor"]
SURFACE_AXES = ["shift_mode", "surface", "s_cor", "delay"]


def _lines(rows: Any, column: str, along: str, axes: list[str], points: int = 2) -> list[Array]:
    """The column's values along one axis, the others being fixed, where there are enough."""
    groups = rows.sort_values(along).groupby([name for name in axes if name != along])[column]
    return [line.to_numpy() for _, line in groups if len(line) >= points]


def _peaks(tables: Tables) -> tuple[Any, float]:
    """Figure 3's points, and its resolution. The peak drifts outwards, away from the barrier."""
    rows = select(tables["regimes"].dropna(subset="peak"), study="fig3", method="m2")
    return rows, resolution(rows.peak)


def drift_larger_without_control(tables: Tables) -> Measured:
    """The sentence compares panels, and not each of their points."""
    rows, least = _peaks(tables)
    free = select(rows, gain=0)
    pairs = rows[rows.gain > 0].merge(free, on=["sigma", "s_cor"], suffixes=("", "_free"))
    lead = pairs.peak_free - pairs.peak
    measured = share(exceeds(lead.groupby(pairs.delay).mean(), least), "panels, on average")
    pointwise = share(is_positive(lead, least), "grid points")
    return measured._replace(alternative=pointwise.value).noting(
        f"Read point by point: {pointwise.note}"
    )


def drift_grows_with(tables: Tables, axis: str) -> Measured:
    rows, least = _peaks(tables)
    return share([grows(line, least) for line in _lines(rows, "peak", axis, PEAK_AXES)], "lines")


def drift_peaks_in_s_cor(tables: Tables) -> Measured:
    """A monotone line is open: the sentence does not say that its maximum is within the plot."""
    rows, least = _peaks(tables)
    lines = _lines(rows, "peak", "s_cor", PEAK_AXES, points=3)
    outcomes = [
        FAILS if hump(-line) > least else HOLDS if hump(line) > least else OPEN for line in lines
    ]
    inside = sum(0 < line.argmax() < len(line) - 1 for line in lines)
    return share(outcomes, "pairs of σ and τ").noting(
        f"However faint, the maximum is within the plot for {inside} of all {len(lines)}."
    )


def worst_s_cor_falls_with(tables: Tables, axis: str) -> Measured:
    """Over the maxima that can be seen."""
    rows, least = _peaks(tables)
    groups = rows.sort_values("s_cor").groupby(PEAK_AXES[:3]).peak
    worst = rows.loc[[line.idxmax() for _, line in groups if hump(line.to_numpy()) > least]]
    lines = _lines(worst, "s_cor", axis, PEAK_AXES[:3])
    return share([grows(-line, resolution(rows.s_cor)) for line in lines], "lines")


def _surfaces(tables: Tables) -> tuple[Any, float]:
    """Figure 6's points, a row for each surface, and its resolution."""
    rows = tables["thresholds"].melt(["shift_mode", "s_cor", "delay"], THRESHOLDS, "surface")
    rows = select(rows.rename(columns={"value": "gain"}).dropna())
    return rows, resolution(rows.gain, from_zero=True)


def regimes_in_order(tables: Tables) -> Measured:
    """Each regime must take up a range of gains. One that never comes counts against."""
    rows, (_, least) = tables["thresholds"], _surfaces(tables)
    narrowest = np.minimum(rows.gain_unimodal, rows.gain_clean - rows.gain_unimodal)
    never = narrowest.isna()
    measured = share(np.where(never, FAILS, is_positive(narrowest, least)), "points")
    if not never.any():
        return measured
    return measured.noting(
        f"At {never.sum()}, no gain below 1/τ is clean. They have τ ≥ {rows.delay[never].min():g},"
        " and the paper does not state the figure's range of τ."
    )


def threshold_grows_with_delay(tables: Tables, column: str) -> Measured:
    rows, least = _surfaces(tables)
    lines = _lines(select(rows, surface=column), "gain", "delay", SURFACE_AXES)
    return share([grows(line, least) for line in lines], "lines of constant s")


def threshold_not_monotone(tables: Tables) -> Measured:
    rows, least = _surfaces(tables)
    lines = _lines(rows, "gain", "s_cor", SURFACE_AXES, points=3)
    turns = np.array([min(rise(line), rise(-line)) for line in lines])
    return instances(exceeds(turns, least), "lines of constant τ").noting(
        f"The largest turn is {turns.max():.3f} in the gain; the plot resolves {least:.3f}."
    )


def _by_shift(tables: Tables) -> tuple[Any, float]:
    rows, least = _surfaces(tables)
    gains = rows.pivot(index=SURFACE_AXES[1:], columns="shift_mode", values="gain")
    return gains.reindex(columns=["target", "cancel"]).dropna(), least


def cancelling_needs_gain(tables: Tables) -> Measured:
    gains, least = _by_shift(tables)
    return share(is_positive(gains.cancel - gains.target, least), "pairs of thresholds")


def cancelling_steepens_delay(tables: Tables) -> Measured:
    gains, least = _by_shift(tables)
    lines = gains.groupby(["surface", "s_cor"])
    spans = (lines.max() - lines.min())[lines.size() > 1]
    return share(is_positive(spans.cancel - spans.target, least), "lines of constant s")
