SOLVE = Jobs("fpe/{name}.parquet")
SWEEP = Jobs("sweeps/{name}.parquet")
THRESHOLDS = Jobs("sweeps/thresholds/{name}.parquet")
EVOLVE = Jobs("evolutions/{name}.parquet")


rule solve:
    """One point's stationary densities, by each method."""
    output:
        SOLVE.output,
    log:
        SOLVE.log,
    benchmark:
        SOLVE.benchmark
    resources:
        **SOLVE.resources(1000, 2),
    params:
        **SOLVE.params,
    shell:
        run("solve")


rule sweep:
    """Regimes over a chunk of a grid."""
    output:
        SWEEP.output,
    log:
        SWEEP.log,
    benchmark:
        SWEEP.benchmark
    resources:
        **SWEEP.resources(1000, 10, minutes_each=1e-4),
    params:
        **SWEEP.params,
    shell:
        run("sweep")


rule thresholds:
    """The gains that part the regimes, over a chunk of figure 6."""
    output:
        THRESHOLDS.output,
    log:
        THRESHOLDS.log,
    benchmark:
        THRESHOLDS.benchmark
    resources:
        **THRESHOLDS.resources(500, 5),
    params:
        **THRESHOLDS.params,
    shell:
        run("thresholds")


rule evolve:
    """A transient, beside simulated snapshots."""
    output:
        EVOLVE.output,
    log:
        EVOLVE.log,
    benchmark:
        EVOLVE.benchmark
    threads: EVOLVE.threads
    resources:
        **EVOLVE.resources(600, 10, minutes_each=2e-6),
    params:
        **EVOLVE.params,
    shell:
        run("evolve")
