"""Design one controller."""

from delaywell.workflow.job import run
from delaywell.workflow.jobs.design import design_controller
from delaywell.workflow.specs import EntrySpec

if __name__ == "__main__":
    run(design_controller, EntrySpec)
