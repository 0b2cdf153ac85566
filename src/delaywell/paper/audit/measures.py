"""Measurements for the claims about single panels."""

from typing import Any

import numpy as np

from delaywell.paper.audit.evidence import Measured, Tables, select, share

SIGNIFICANCE = 3


def cell(tables: Tables, table: str, column: str, **where: Any) -> Measured:
    row = select(tables[table], **where).iloc[0]
    return Measured(row[column], row.get(f"{column}_stderr", np.nan))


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
    l1 = select(tables["accuracy"], study=study).pivot(index="point", columns="method", values="l1")
    measured = share(l1.m2 < l1.m0, "points", simulated=True)
    ranges = (f"{l1[m].min():.3f} to {l1[m].max():.3f}" for m in ("m2", "m0"))
    return measured._replace(note="{} L1 distance: M=2 {}, M=0 {}.".format(measured.note, *ranges))


def _regimes_hold(rows: Any, holds: Any) -> Measured:
    measured = share(holds, "densities", simulated=(rows.method == "mc").any())
    others = rows.regime[~np.asarray(holds)].fillna("not computed")
    note = measured.note + (f" The rest: {', '.join(sorted(set(others)))}." if len(others) else "")
    return measured._replace(
        note=note, undecided=bool(len(others) and (others == "undecided").all())
    )


def has_regime(tables: Tables, regimes: list[str], **where: Any) -> Measured:
    rows = select(tables["regimes"], **where)
    return _regimes_hold(rows, rows.regime.isin(regimes))


def gain_removes_tail(tables: Tables, study: str) -> Measured:
    rows = select(tables["regimes"], study=study, method=["m2", "mc"])
    rows = select(rows, gain=[rows.gain.min(), rows.gain.max()])
    return _regimes_hold(
        rows, rows.regime == np.where(rows.gain == rows.gain.max(), "unimodal", "inflated_tail")
    )


def _with_drift(tables: Tables, **where: Any) -> Any:
    rows = select(tables["regimes"], **where).merge(
        tables["diagnostics"][["study", "point", "well"]]
    )
    return rows.assign(drift=(rows.peak - rows.well).abs())


def largest_drift(tables: Tables, studies: list[str], **where: Any) -> Measured:
    # Rounded well below the tolerance: the digits beyond are the root finder's noise.
    return Measured(round(_with_drift(tables, study=studies, **where).drift.max(skipna=False), 8))


def simulated_peak_drifts(tables: Tables, study: str) -> Measured:
    rows = _with_drift(tables, study=study, method="mc")
    return share(rows.drift > SIGNIFICANCE * rows.peak_stderr, "panels", simulated=True)


def target_is_deepest(tables: Tables) -> Measured:
    depths = tables["fig7"].groupby("kind").potential.min()
    return share(depths["target"] < depths.get("well", np.inf), "comparisons")


def one_white_peak(tables: Tables, **where: Any) -> Measured:
    return share(select(tables["diagnostics"], **where).white_peaks == 1, "delays")


def white_peak_drifts(tables: Tables, study: str) -> Measured:
    rows = select(tables["diagnostics"], study=study)
    return share((rows.white_peak - rows.well).abs() > 1e-3 * rows.well, "panels")


def taller_peak_outside_basin(tables: Tables, study: str) -> Measured:
    rows = select(tables[study], gain=0, method=["m2", "mc"], status="ok")
    tallest = rows.x[rows.groupby("method").pdf.idxmax()]
    return share(tallest < tables[study].attrs["basin"][0], "densities", simulated=True)


def second_peak(tables: Tables, study: str, delay: float) -> Measured:
    """The highest simulated bin outside the basin, if the histogram has two peaks at all."""
    regimes = select(tables["regimes"], study=study, delay=delay).set_index("method").regime
    note = f"Simulation is {regimes['mc']}; M=2 is {regimes['m2']}."
    bins = select(tables[study], delay=delay, method="mc")
    spacing = bins.x.diff().max()
    if regimes["mc"] != "bimodal":
        return Measured(np.nan, spacing, note, undecided=regimes["mc"] == "undecided")
    outside = bins[bins.x < tables[study].attrs["basin"][0]]
    return Measured(outside.x[outside.pdf.idxmax()], spacing / np.sqrt(12), note)


def cancelled_simulated_peak(tables: Tables, sigma: float) -> Measured:
    where = {"study": "fig4", "method": "mc", "sigma": sigma}
    before = cell(tables, "regimes", "peak", shift_mode="target", **where).value
    after = cell(tables, "regimes", "peak", shift_mode="cancel", **where)
    return after._replace(note=f"Before cancelling it is at {before:.4f}.")


def m0_misses_tail(tables: Tables, **where: Any) -> Measured:
    risks = select(tables["regimes"], **where).pivot(index="point", columns="method", values="risk")
    ratio = risks.m0 / risks.mc
    measured = has_regime(tables, ["unimodal"], method="m0", **where)
    note = f" M=0 has {ratio.min():.0%} to {ratio.max():.0%} of the simulated risk."
    return measured._replace(note=measured.note + note, stderr=1 / len(risks))
