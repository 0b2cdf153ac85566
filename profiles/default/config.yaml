# Snakemake applies this to every run.
rerun-incomplete: true  # so that a killed run resumes, after `snakemake --unlock`
# Receipts already cover a change of inputs, and do so without `.snakemake`.
rerun-triggers: [mtime, params, code, software-env]
show-failed-logs: true
scheduler: greedy  # the default one solves an integer program each time that a job ends
