"""The job that stores a series from a user's CSV file."""

from pathlib import Path

from delaywell.errors import InputError
from delaywell.files import file_digest
from delaywell.results.storage import table_of
from delaywell.workflow.config.series_file import read_series
from delaywell.workflow.job import Job
from delaywell.workflow.specs import SeriesSpec


def store_series(job: Job[SeriesSpec]) -> None:
    source = job.spec.source
    path = Path(source["file"]).expanduser()
    times, values = read_series(path, job.spec.name, source["time"], source["value"])
    if file_digest(path) != job.spec.sha256:
        raise InputError(f"{path} has changed since the run began. Run the workflow again.")
    job.write("series", table_of({"time": times, "value": values}))
