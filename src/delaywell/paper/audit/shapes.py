"""Measurements for what the paper reads off its plots of densities (figures 2, 4, 5, 8 and 9)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from delaywell.arrays import Array
from delaywell.paper.audit import reading
from delaywell.paper.audit.evidence import (
    FAILS,
    HOLDS,
    UNDECIDED,
    Measured,
    NoEvidence,
    Tables,
    exceeds,
    instances,
    select,
    share,
)

Finder = Callable[[Array, Array, Array], reading.Bump]
NAMES = {"m0": "M=0", "m2": "M=2", "mc": "simulation"}


def _drawn(tables: Tables, figure: str) -> Any:
    """The plotted numbers, with the `height` of the tallest closure in each one's panel."""
    rows = select(tables[figure], status="ok").drop_duplicates(["point", "method", "x"])
    rows = rows.sort_values("x")
    heights = select(rows, method=["m0", "m2"]).groupby("panel").pdf.max()
    return rows.assign(height=rows.panel.map(heights), pdf_stderr=rows.pdf_stderr.fillna(0.0))


def _features(tables: Tables, figure: str, find: Finder, **where: Any) -> Any:
    """A row for each curve: its feature's size as a share of the panel, and whether it is seen."""
    found = []
    curves = select(_drawn(tables, figure), **where).groupby(["gain", "delay", "point", "method"])
    for (gain, _, point, method), curve in curves:
        feature = find(*(curve[name].to_numpy() for name in ("x", "pdf", "pdf_stderr")))
        height = curve.height.iloc[0]
        # A size is the difference of two heights, each of which has at most the largest error.
        size, error = feature.size / height, np.sqrt(2) * curve.pdf_stderr.max() / height
        seen = float(exceeds(size, reading.RESOLUTION, error))
        label = {"gain": gain, "point": point, "method": method}
        found.append(label | feature._asdict() | {"size": size, "seen": seen})
    return pd.DataFrame(found)


def _sizes(features: Any, what: str) -> str:
    listed = (
        f"{NAMES[method]} {', '.join(f'{size:.1%}' for size in rows['size'])}"
        for method, rows in features.groupby("method")
    )
    return f"{what}, as a share of the panel's height: {'; '.join(listed)}."


def has_two_peaks(tables: Tables, figure: str, **where: Any) -> Measured:
    peaks = _features(tables, figure, reading.second_peak, method="mc", **where)
    return share(peaks.seen, "densities").noting(_sizes(peaks, "The second peak"))


def has_one_peak(tables: Tables, figure: str, **where: Any) -> Measured:
    peaks = _features(tables, figure, reading.second_peak, method="mc", **where)
    risk = select(tables["regimes"], study=figure, method="mc", **where).risk
    measured = share(-peaks.seen, "densities").noting(_sizes(peaks, "A second peak"))
    return measured.noting(f"The risk that remains is {risk.min():.2f} to {risk.max():.2f}.")


def tail_occurs(tables: Tables, figure: str, **where: Any) -> Measured:
    tails = _features(tables, figure, reading.shoulder, method="mc", **where)
    inflated = select(tables["regimes"], study=figure, method="mc", **where).regime
    return (
        instances(tails.seen, "densities")
        .noting(_sizes(tails, "The inflation"))
        .noting(f"However faint, {(inflated == 'inflated_tail').sum()} have the inflection points.")
    )


def has_tail(tables: Tables, figure: str, inflated: bool, **where: Any) -> Measured:
    tails = _features(tables, figure, reading.shoulder, **where)
    outcomes = tails.seen if inflated else -tails.seen
    return share(outcomes, "densities").noting(_sizes(tails, "The inflation"))


def closure_shows_tail(
    tables: Tables, figure: str, method: str, shows: bool, gain: float
) -> Measured:
    """Only a tail that simulation shows can be captured or missed."""
    tails = _features(tables, figure, reading.shoulder, method=[method, "mc"], gain=gain)
    seen = select(tails, method="mc").merge(select(tails, method=method), on="point")
    simulated, predicted = seen.seen_x, seen.seen_y * (HOLDS if shows else FAILS)
    # Whether simulation shows the tail matters only where the closure would count against.
    outcomes = predicted.where((simulated == HOLDS) | (predicted == HOLDS), UNDECIDED)
    if (outcomes := outcomes[simulated != FAILS]).empty:
        raise NoEvidence("Simulation shows no inflated tail to capture or to miss.")
    rows = select(tables["regimes"], study=figure, gain=gain)
    risks = rows.set_index("point")
    ratio = select(risks, method=method).risk / select(risks, method="mc").risk
    return (
        share(outcomes, "panels, leaving out those whose simulated tail looks clean")
        .noting(_sizes(tails, "The inflation"))
        .noting(f"{NAMES[method]} has {ratio.min():.0%} to {ratio.max():.0%} of the risk.")
    )


def gain_removes_tail(tables: Tables, figure: str) -> Measured:
    ends = [tables[figure].gain.min(), tables[figure].gain.max()]
    tails = _features(tables, figure, reading.shoulder, method=["m2", "mc"], gain=ends)
    outcomes = []
    for method in ("m2", "mc"):
        seen = select(tails, method=method).seen.to_numpy()
        if len(seen) < 2:
            raise NoEvidence
        outcomes.append(np.minimum(seen[0], -seen[-1]))
    measured = share(outcomes, "methods")
    return measured.noting(_sizes(tails, f"The inflation at a = {ends[0]:g} and {ends[1]:g}"))


def emerging_peak(tables: Tables, figure: str, delay: float) -> Measured:
    """The top of a second peak, if one can be seen; else where the shoulder stands out most."""
    peak, tail = (
        _features(tables, figure, find, method="mc", delay=delay).iloc[0]
        for find in (reading.second_peak, reading.shoulder)
    )
    note = f"The shoulder is {tail['size']:.1%} of the panel's height, and is fullest at"
    note += f" {tail.x:.1f}. A second peak stands {peak['size']:.1%} above its dip"
    note += f", at {peak.x:.1f}." if peak["size"] else "."
    if np.isnan(peak.seen):
        note += " This run cannot decide whether a reader sees that peak, or only the shoulder."
    chosen, other = (peak, tail) if peak.seen == HOLDS else (tail, peak)
    if chosen.seen != HOLDS:
        return Measured(np.nan, note=note, undecided=bool(np.isnan([peak.seen, tail.seen]).any()))
    return Measured(chosen.x, chosen.x_stderr, note, other.x, bool(np.isnan(peak.seen)))


def taller_peak_outside_basin(tables: Tables, figure: str) -> Measured:
    outcomes = []
    for method in ("m2", "mc"):
        curve = select(_drawn(tables, figure), gain=0, method=method)
        outside = curve.x < tables[figure].attrs["places"][0]["safe"][0]
        lead = curve.pdf[outside].max() - curve.pdf[~outside].max()
        least = reading.resolution(curve.height, from_zero=True)
        outcomes.append(exceeds(lead, least, np.sqrt(2) * curve.pdf_stderr.max()))
    return share(outcomes, "densities")


def simulated_peak_drifts(tables: Tables, figure: str) -> Measured:
    rows = select(tables["regimes"], study=figure, method="mc")
    drift = (rows.peak - tables[figure].attrs["places"][0]["target"]).abs()
    least = reading.resolution(tables[figure].x)
    return share(exceeds(drift, least, rows.peak_stderr), "panels").noting(
        f"The drift is {drift.min():.3f} to {drift.max():.3f}; the plot resolves {least:.3f}."
    )


def m2_places_peak(tables: Tables, figure: str) -> Measured:
    rows = select(tables["accuracy"], study=figure, method="m2")
    error, least = rows.peak_error.abs(), reading.resolution(tables[figure].x)
    return share(-exceeds(error, least, rows.peak_error_stderr), "panels").noting(
        f"It is off by {error.min():.3f} to {error.max():.3f}; the plot resolves {least:.3f}."
    )


def cancelled_simulated_peak(tables: Tables, sigma: float) -> Measured:
    rows = select(tables["regimes"], study="fig4", method="mc", sigma=sigma)
    before, after = (select(rows, shift_mode=mode).iloc[0] for mode in ("target", "cancel"))
    return Measured(
        after.peak,
        after.peak_stderr,
        f"Before cancelling it is at {before.peak:.3f}.",
        undecided=bool(np.isnan(after.peak)),
        tolerance=reading.resolution(tables["fig4"].x),
    )
