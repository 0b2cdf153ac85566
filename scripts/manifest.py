"""Record the run."""

from delaywell.workflow.audit.manifest import write_manifest
from delaywell.workflow.job import run

if __name__ == "__main__":
    run(write_manifest, uses_pandas=False)
