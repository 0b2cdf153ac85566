"""Record the run."""

from delaywell.workflow.audit.manifest import write_manifest
from delaywell.workflow.job import run
from delaywell.workflow.specs import RunSpec

if __name__ == "__main__":
    run(write_manifest, RunSpec)
