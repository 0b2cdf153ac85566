"""Find the thresholds on some lines of figure 6."""

from delaywell.paper.specs import ThresholdSpec
from delaywell.paper.thresholds import find_thresholds
from delaywell.results.storage import skip_pandas
from delaywell.workflow.job import run

if __name__ == "__main__":
    skip_pandas()
    run(find_thresholds, ThresholdSpec)
