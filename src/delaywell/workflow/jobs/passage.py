"""The job that estimates one point's probability of tipping by each of some times."""

from delaywell.errors import DelaywellError
from delaywell.methods import prepared
from delaywell.model.points import build_dynamics, state_of
from delaywell.montecarlo.passage.simulate import first_passage
from delaywell.results.passage import PASSAGE_COLUMNS
from delaywell.results.storage import table_of, with_series
from delaywell.workflow.job import Job, log
from delaywell.workflow.specs import PassageSpec


def simulate_passage(job: Job[PassageSpec]) -> None:
    """A point that fails keeps its cause as its status, and the others go on."""
    spec = job.spec
    model = build_dynamics(with_series(spec.definition, job.read))
    states = {key: state_of(spec.request[key], model) for key in ("start", "history")}
    try:
        problem = prepared("first_passage", spec.point.problem(model))
        options = {**spec.request, **states, "seed": spec.seed, "threads": job.threads}
        found = first_passage(problem, **options, progress=True)
        columns, row = found.columns(), found.table_row()
        path = {"times": found.path_times, "x": found.path_x}
    except DelaywellError as error:
        columns, path = {"time": spec.request["times"]}, {}
        row = {"status": error.cause, "warning": str(error)}
    if row["warning"]:
        log(f"{spec.point.name}: {row['warning']}")
    job.write("first_passage", table_of(columns, PASSAGE_COLUMNS), {"rows": [row], "path": path})
