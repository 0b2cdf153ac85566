"""Measurements for the trends that the paper reads off figures 3 and 6."""

from typing import Any

import numpy as np

from delaywell.paper.audit.evidence import Measured, Tables, select, share

THRESHOLDS = ["gain_unimodal", "gain_clean"]
# Thresholds are found to about 1e-6. Smaller differences are ties.
TIE = 1e-5


def _peaks(tables: Tables) -> Any:
    return select(tables["regimes"], study="fig3", method="m2")


def _steps(rows: Any, column: str, axis: str, others: list[str]) -> Any:
    """The changes of a column between neighbours along an axis."""
    return rows.sort_values(axis).groupby(others)[column].diff().dropna()


def _others(axis: str, *names: str) -> list[str]:
    return [name for name in names if name != axis]


def drift_larger_without_control(tables: Tables) -> Measured:
    rows = _peaks(tables)
    pairs = rows[rows.gain > 0].merge(
        select(rows, gain=0), on=["sigma", "s_cor"], suffixes=("", "_free")
    )
    holds = pairs.peak_free > pairs.peak
    by_delay = ", ".join(
        f"{s:.0%} at τ = {d:g}" for d, s in holds.groupby(pairs.delay).mean().items()
    )
    return share(holds, f"grid points ({by_delay})")


def drift_grows_with(tables: Tables, axis: str) -> Measured:
    others = _others(axis, "gain", "delay", "sigma", "s_cor")
    return share(_steps(_peaks(tables), "peak", axis, others) > 0, "steps of the grid")


def _worst_s_cor(tables: Tables) -> Any:
    rows = _peaks(tables).dropna(subset="peak")
    worst = rows.loc[rows.groupby(["gain", "delay", "sigma"]).peak.idxmax()]
    return worst.assign(inside=worst.s_cor.between(rows.s_cor.min(), rows.s_cor.max(), "neither"))


def drift_peaks_in_s_cor(tables: Tables) -> Measured:
    return share(_worst_s_cor(tables).inside, "pairs of σ and τ, within the plotted range of s")


def worst_s_cor_falls_with(tables: Tables, axis: str) -> Measured:
    steps = _steps(_worst_s_cor(tables), "s_cor", axis, _others(axis, "gain", "delay", "sigma"))
    return share(steps[steps != 0] < 0, "steps of the grid at which it changes")


def regimes_in_order(tables: Tables) -> Measured:
    rows = select(tables["thresholds"])
    measured = share((rows.gain_unimodal > 0) & (rows.gain_clean > rows.gain_unimodal), "points")
    never = rows.gain_clean.isna().sum()
    return measured._replace(note=f"{measured.note} At {never}, no gain below 1/τ is clean.")


def threshold_grows_with_delay(tables: Tables, column: str) -> Measured:
    steps = _steps(select(tables["thresholds"]), column, "delay", ["shift_mode", "s_cor"])
    return share(steps > TIE, "steps of the grid")


def _long(tables: Tables) -> Any:
    rows = select(tables["thresholds"])
    return rows.melt(["shift_mode", "s_cor", "delay"], THRESHOLDS, "surface", "gain").dropna()


def threshold_not_monotone(tables: Tables) -> Measured:
    lines = _long(tables).sort_values("s_cor").groupby(["shift_mode", "surface", "delay"]).gain
    steps = [np.diff(gains) for _, gains in lines if len(gains) > 2]
    return share([(s > TIE).any() and (s < -TIE).any() for s in steps], "lines of constant τ")


def _by_shift(tables: Tables) -> Any:
    index = ["surface", "s_cor", "delay"]
    return _long(tables).pivot(index=index, columns="shift_mode", values="gain").dropna()


def cancelling_needs_gain(tables: Tables) -> Measured:
    gains = _by_shift(tables)
    return share(gains.cancel > gains.target + TIE, "pairs of thresholds")


def cancelling_steepens_delay(tables: Tables) -> Measured:
    spans = _by_shift(tables).groupby(["surface", "s_cor"]).agg(lambda g: g.max() - g.min())
    return share(spans.cancel > spans.target + TIE, "lines of constant s")
