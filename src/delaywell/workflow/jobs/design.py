"""Design a controller, and store its trade-off with what simulation made of it."""

from typing import Any

from delaywell.api.design import design
from delaywell.errors import DelaywellError
from delaywell.model.forcing import Control, Noise
from delaywell.model.scalar import Model
from delaywell.results.design import TRADEOFF_COLUMNS
from delaywell.results.storage import table_of, with_series
from delaywell.workflow.config.entries import DesignEntry
from delaywell.workflow.job import Job, log
from delaywell.workflow.specs import EntrySpec


def design_controller(job: Job[EntrySpec]) -> None:
    entry = DesignEntry(**job.spec.entry)
    row: dict[str, Any]
    try:
        result = design(
            Model(**with_series(job.spec.definition or {}, job.read)),
            Noise(entry.sigma, entry.s_cor, entry.calculus),
            entry.delay,
            entry.max_risk,
            shift=entry.shift,
            max_gain=entry.max_gain,
            paths=entry.paths,
            seed=job.spec.seed,
            threads=job.threads,
            progress=True,
        )
        columns, row = result.columns(), result.table_row()
    except DelaywellError as error:
        columns, row = {}, {"status": error.cause, "met": False, "message": str(error)}
        row |= {"shift": None, "shift_mode": Control(shift=entry.shift).shift_mode}
    log(row["message"])
    notes = {"rows": [dict(entry) | row], "title": entry.name}
    job.write("design", table_of(columns, TRADEOFF_COLUMNS), notes)
