"""Store the numbers of a figure, so that its plot needs nothing else."""

from importlib import import_module

from delaywell.results import storage
from delaywell.workflow.job import Job


def store_view(job: Job) -> storage.Stored:
    if "source" in job.spec:  # a stored table that is drawn as it is
        source = job.read(job.spec["source"], job.spec["kind"])
        table, notes = source.table, source.results
    else:
        table, notes = import_module(f"delaywell.workflow.views.{job.spec['view']}").view(job)
    job.write_with_twin("figure", table, notes)
    return storage.read(job.path)
