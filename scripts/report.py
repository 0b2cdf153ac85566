"""Write the run's page."""

from delaywell.paper.report import write_audit
from delaywell.workflow.job import run
from delaywell.workflow.specs import RunSpec

if __name__ == "__main__":
    run(write_audit, RunSpec)
