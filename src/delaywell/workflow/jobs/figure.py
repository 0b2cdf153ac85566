"""Store a figure's numbers, and then draw them, so that a plot needs nothing else."""

from typing import Any

from delaywell.lazy import resolve
from delaywell.plots import style
from delaywell.results import storage
from delaywell.workflow.job import Job
from delaywell.workflow.specs import FigureSpec


def as_stored(job: Job[FigureSpec]) -> tuple[Any, dict[str, Any]]:
    """The view of a figure that draws one stored table as it is."""
    (name,) = job.spec.files
    source = job.read(name)
    return source.table, source.results


def make_figure(job: Job[FigureSpec]) -> None:
    job.write("figure", *resolve(job.spec.view)(job))
    stored = storage.read(job.output(".parquet"))
    with style.journal():
        figure = resolve(job.spec.plot)(stored.frame(), stored.results)
        style.save(figure, job.output(".png"), job.output(".pdf"))
