"""Measurements for the claims about numbers: those that the paper prints, and its accuracy."""

from typing import Any

import numpy as np

from delaywell.paper.audit import reading
from delaywell.paper.audit.evidence import Measured, Tables, exceeds, select, share

# The paper puts no number on "closely". For us, two densities are close if at most this much
# probability must move to turn one into the other. That is half of their L1 distance.
CLOSE = 0.05
ROOT_ERROR = 1e-6  # relative; a peak that moves by less has not moved


def cell(tables: Tables, table: str, column: str, **where: Any) -> Measured:
    return Measured(select(tables[table].dropna(subset=column), **where)[column].iloc[0])


def mean_iterations(tables: Tables) -> Measured:
    counts = select(tables["diagnostics"]).drop_duplicates("point").paper_iterations
    return Measured(
        counts.mean(), note=f"From {counts.min():g} to {counts.max():g} over {len(counts)} points."
    )


def cancelling_shift(tables: Tables, sigma: float) -> Measured:
    where = {"study": "fig4", "shift_mode": "cancel", "sigma": sigma}
    first = cell(tables, "diagnostics", "first_shift", **where).value
    note = f"The first iterate of R, before Algorithm 1 converges, gives {first:.4f}."
    return Measured(
        cell(tables, "regimes", "shift", method="m2", **where).value, note=note, alternative=first
    )


def m2_beats_m0(tables: Tables, study: str) -> Measured:
    m2, m0 = (select(tables["accuracy"], study=study, method=method) for method in ("m2", "m0"))
    both = m2.merge(m0, on="point", suffixes=("", "_m0"))
    ranges = (f"{rows.l1.min():.3f} to {rows.l1.max():.3f}" for rows in (m2, m0))
    measured = share(exceeds(both.l1_m0, both.l1, both.l1_stderr), "points")
    return measured.noting("L1 distance: M=2 {}, M=0 {}.".format(*ranges))


def resembles_simulation(tables: Tables, close: bool, points: dict[str, Any]) -> Measured:
    """`points` selects rows of the regime table."""
    rows = select(tables["regimes"], **points)[["study", "point", "method"]]
    rows = rows.merge(tables["accuracy"]).drop_duplicates("point")
    moved = rows.l1 / 2
    far = exceeds(moved, CLOSE, rows.l1_stderr / 2)
    return share(-far if close else far, "points").noting(
        f"It misplaces {moved.min():.1%} to {moved.max():.1%} of the probability;"
        f" we call up to {CLOSE:.0%} close."
    )


def largest_drift(tables: Tables, **where: Any) -> Measured:
    wells = tables["diagnostics"][["study", "point", "well"]]
    rows = select(select(tables["regimes"], **where).merge(wells).dropna(subset="peak"))
    # Rounded well below the tolerance: the digits beyond are the root finder's noise.
    return Measured(round((rows.peak - rows.well).abs().max(), 8))


def target_is_deepest(tables: Tables) -> Measured:
    depths = tables["fig7"].groupby("kind").potential.min()
    lead = depths.get("well", np.inf) - depths["target"]
    return share(exceeds(lead, reading.resolution(tables["fig7"].potential)), "comparisons")


def one_white_peak(tables: Tables, **where: Any) -> Measured:
    return share(-exceeds(select(tables["diagnostics"], **where).white_peaks, 1), "delays")


def white_peak_drifts(tables: Tables, study: str) -> Measured:
    rows = select(tables["diagnostics"], study=study)
    return share(exceeds((rows.white_peak / rows.well - 1).abs(), ROOT_ERROR), "panels")
