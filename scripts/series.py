"""Store a series from a CSV file."""

from delaywell.results.storage import skip_pandas
from delaywell.workflow.job import run
from delaywell.workflow.jobs.series import store_series
from delaywell.workflow.specs import SeriesSpec

if __name__ == "__main__":
    skip_pandas()
    run(store_series, SeriesSpec)
