"""Estimate one point's probability of tipping by given times."""

from delaywell.results.storage import skip_pandas
from delaywell.workflow.job import run
from delaywell.workflow.jobs.passage import simulate_passage
from delaywell.workflow.specs import PassageSpec

if __name__ == "__main__":
    skip_pandas()
    run(simulate_passage, PassageSpec)
