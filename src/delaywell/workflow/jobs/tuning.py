"""The job that tunes one entry, and stores its trials with the run that confirms them."""

from dataclasses import fields
from typing import Any

from delaywell.api.tuning import tune
from delaywell.errors import DelaywellError
from delaywell.model.filter import Filter
from delaywell.model.points import build_dynamics
from delaywell.results.storage import table_of, with_series
from delaywell.workflow.config.entries import TuningEntry
from delaywell.workflow.job import Job, log
from delaywell.workflow.specs import EntrySpec


def tune_values(job: Job[EntrySpec]) -> None:
    """An entry that fails keeps its cause as its status, and the others go on."""
    entry = TuningEntry(**job.spec.entry)
    dynamics = build_dynamics(with_series(job.spec.definition or {}, job.read))
    problem, request = entry.problem(dynamics), entry.request(dynamics)
    noise, control = problem.forcing, problem.control
    notes: dict[str, Any] = {"title": entry.name, "calculus": problem.calculus}
    notes["filter"] = noise.definition if isinstance(noise, Filter) else None
    try:
        best = tune(
            dynamics,
            noise,
            control,
            **request,
            seed=job.spec.seed,
            threads=job.threads,
            progress=True,
        )
        table, rows = table_of(best.columns()), best.summary()
        notes["tuning"] = best.record()
        if run := best.result:
            names = (it.name for it in fields(run) if it.name != "problem")
            notes["result"] = {"type": type(run).__name__} | {k: getattr(run, k) for k in names}
    except DelaywellError as error:
        table = table_of({}, {"status": "string"})
        rows = [{"status": error.cause, "met": False, "message": str(error)}]
    log(rows[0]["message"])
    notes["rows"] = [{"name": entry.name, "model": entry.model} | row for row in rows]
    job.write("tuning", table, notes)
