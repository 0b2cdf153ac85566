SOLVE = rule_spec("fpe/{name}.parquet")
SWEEP = rule_spec("sweeps/{name}.parquet")
EVOLVE = rule_spec("evolutions/{name}.parquet")


rule solve:
    """One point's stationary densities, by each method."""
    input:
        SOLVE.reads(),
    output:
        results("fpe/{name}.parquet"),
        receipt=SOLVE.receipt,
    log:
        **SOLVE.log,
    benchmark:
        SOLVE.benchmark
    resources:
        **SOLVE.resources(1000, 2),
    params:
        **SOLVE.params,
    shell:
        calling("solve")


rule sweep:
    """Regimes over a chunk of a grid."""
    input:
        SWEEP.reads(),
    output:
        results("sweeps/{name}.parquet"),
        receipt=SWEEP.receipt,
    log:
        **SWEEP.log,
    benchmark:
        SWEEP.benchmark
    resources:
        **SWEEP.resources(1000, 10, minutes_each=1e-4),
    params:
        **SWEEP.params,
    shell:
        calling("sweep")


rule evolve:
    """A transient, beside simulated snapshots."""
    input:
        EVOLVE.reads(),
    output:
        results("evolutions/{name}.parquet"),
        receipt=EVOLVE.receipt,
    log:
        **EVOLVE.log,
    benchmark:
        EVOLVE.benchmark
    threads: EVOLVE.threads
    resources:
        **EVOLVE.resources(600, 10, minutes_each=2e-6),
    params:
        **EVOLVE.params,
    shell:
        calling("evolve")
