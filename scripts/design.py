"""Design one controller."""

from delaywell.workflow.job import run
from delaywell.workflow.jobs.design import design_controller

if __name__ == "__main__":
    run(design_controller, uses_pandas=False)
