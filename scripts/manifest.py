"""Record the run."""

from delaywell.workflow.job import run
from delaywell.workflow.provenance.manifest import write_manifest
from delaywell.workflow.specs import RunSpec

if __name__ == "__main__":
    run(write_manifest, RunSpec)
