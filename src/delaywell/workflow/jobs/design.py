"""Design a controller, and store its trade-off with what simulation made of it."""

import sys
from typing import Any

import numpy as np
import pyarrow as pa

from delaywell.control.search import Design, design
from delaywell.errors import DelaywellError
from delaywell.model.forcing import Control, Noise
from delaywell.model.scalar import Model
from delaywell.results.storage import table_of, table_of_rows
from delaywell.workflow.job import Job

TRADEOFF_COLUMNS = {"method": "string", "shift_mode": "string", "regime": "string"} | dict.fromkeys(
    ("gain", "gain_stderr", "risk", "risk_stderr", "peak_drift", "peak_drift_stderr"), "double"
)


def gain_error(result: Design) -> float:
    """How far the sampling error of the risk could move the gain, at least half of a raise."""
    simulated = result.simulated
    return result.control.gain * max(0.01, simulated.risk_stderr / (simulated.risk or 1))


def tradeoff_table(result: Design, target: float) -> Any:
    """The theory's curves, and the simulated point at the chosen gain."""
    curves = result.tradeoff | {"method": np.full(len(result.tradeoff["gain"]), "m2")}
    simulated = result.simulated
    point: dict[str, Any] = {"method": "mc", "shift_mode": result.control.shift_mode}
    point |= {"gain": result.control.gain, "gain_stderr": gain_error(result)}
    if simulated.stationary:
        point |= {name: getattr(simulated, name) for name in ("regime", "risk", "risk_stderr")}
        point |= {"peak_drift": simulated.peak - target, "peak_drift_stderr": simulated.peak_stderr}
    tables = table_of(curves, TRADEOFF_COLUMNS), table_of_rows([point], TRADEOFF_COLUMNS)
    return pa.concat_tables(tables)


def summary(result: Design) -> dict[str, Any]:
    simulated = result.simulated
    row = {
        "met": result.met,
        "gain": result.control.gain,
        "gain_stderr": gain_error(result),
        "theory_gain": result.theory_gain,
        "delay": result.control.delay,
        "shift_mode": result.control.shift_mode,
        "shift": result.predicted.shift,
        "predicted_risk": result.predicted.risk,
        "message": result.message,
    }
    names = ("risk", "risk_stderr", "escape_rate", "escape_rate_stderr", "escape_rate_bound")
    return row | {name: getattr(simulated, name) for name in names if simulated.stationary}


def design_controller(job: Job) -> None:
    spec, entry = job.spec, job.spec["entry"]
    model, noise = Model(**spec["definition"]), Noise(entry["sigma"], entry["s_cor"])
    options = {key: entry[key] for key in ("delay", "max_risk", "shift", "max_gain", "paths")}
    try:
        result = design(
            model, noise, **options, seed=spec["seed"], threads=job.threads, progress=True
        )
        table, row = tradeoff_table(result, model.target), {"status": "ok"} | summary(result)
    except DelaywellError as error:
        table = table_of({}, TRADEOFF_COLUMNS)
        row = {"status": error.cause, "met": False, "message": str(error), "shift": None}
        row["shift_mode"] = Control(shift=entry["shift"]).shift_mode
    print(row["message"], file=sys.stderr)
    job.write("design", table, {"rows": [entry | row], "title": entry["name"]})
