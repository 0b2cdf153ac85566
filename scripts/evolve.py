"""Compute one transient."""

from delaywell.workflow.job import run
from delaywell.workflow.jobs.evolve import evolve_density

if __name__ == "__main__":
    run(evolve_density, uses_pandas=False)
