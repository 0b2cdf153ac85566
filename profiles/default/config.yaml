# Snakemake applies this to every run.
rerun-incomplete: true  # so that the same command resumes a killed run
show-failed-logs: true
scheduler: greedy  # the default one solves an integer program each time that a job ends
