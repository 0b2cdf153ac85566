"""Store a figure's numbers, then draw them."""

from importlib import import_module

from delaywell.plots.style import save
from delaywell.workflow.figures import store_view
from delaywell.workflow.job import Job, run


def make_figure(job: Job) -> None:
    stored = store_view(job)
    plot = import_module(f"delaywell.plots.{job.spec['view']}")
    figure = plot.draw(stored.frame(), stored.results)
    save(figure, job.path.with_suffix(".png"), job.path.with_suffix(".pdf"))


if __name__ == "__main__":
    run(make_figure)
