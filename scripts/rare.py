"""Simulate one point's rare events."""

from delaywell.results.storage import skip_pandas
from delaywell.workflow.job import run
from delaywell.workflow.jobs.rare import simulate_rare_point
from delaywell.workflow.specs import RareSpec

if __name__ == "__main__":
    skip_pandas()
    run(simulate_rare_point, RareSpec)
