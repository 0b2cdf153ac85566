"""The job that estimates one point's risk, escape rate and tipping path, by splitting."""

from delaywell.methods import METHODS
from delaywell.model.points import build_dynamics
from delaywell.results.columns import doubles
from delaywell.results.rare import RareEvents
from delaywell.results.storage import table_of
from delaywell.sweeps import attempt
from delaywell.workflow.job import Job, log
from delaywell.workflow.specs import RareSpec

BIN_COLUMNS = doubles("left right pdf pdf_stderr")


def simulate_rare_point(job: Job[RareSpec]) -> None:
    spec = job.spec
    row, events = attempt(
        build_dynamics(spec.definition),
        spec.point,
        METHODS["rare"],
        log,
        rtol=spec.rtol,
        seed=spec.seed,
        dt=spec.dt,
        rate_too=spec.rate_too,
        threads=job.threads,
        progress=True,
    )
    if not isinstance(events, RareEvents):
        job.write("rare", table_of({}, BIN_COLUMNS), {"rows": [row]})
        return
    path = {"times": events.path_times, "x": events.path_x}
    job.write("rare", table_of(events.columns(), BIN_COLUMNS), {"rows": [row], "path": path})
