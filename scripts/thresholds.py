"""Find the regime thresholds over a chunk of figure 6."""

from delaywell.workflow.job import run
from delaywell.paper.thresholds import find_thresholds

if __name__ == "__main__":
    run(find_thresholds, uses_pandas=False)
