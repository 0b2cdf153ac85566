"""Compute one transient."""

from delaywell.workflow.job import run
from delaywell.workflow.jobs.evolve import evolve_density
from delaywell.workflow.specs import EntrySpec

if __name__ == "__main__":
    run(evolve_density, EntrySpec)
