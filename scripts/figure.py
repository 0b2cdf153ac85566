"""Store a figure's numbers, then draw them."""

from delaywell.workflow.job import run
from delaywell.workflow.jobs.figure import make_figure
from delaywell.workflow.specs import FigureSpec

if __name__ == "__main__":
    run(make_figure, FigureSpec)
