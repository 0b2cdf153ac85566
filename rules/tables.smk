# files_of(grids) lists the fpe/, mc/, rare/ and sweeps/ files of their points.

REGIMES = rule_spec("tables/regimes.parquet")
ACCURACY = rule_spec("tables/accuracy.parquet")
SUMMARY = rule_spec("tables/{name}.parquet")


rule regime_table:
    """Regime, peak and risk for each point and method."""
    input:
        REGIMES.reads(files_of(plan.grids)),
    output:
        results("tables/regimes.parquet"),
        shown("tables/regimes.csv", "Tables", "regimes"),
        receipt=REGIMES.receipt,
    log:
        **REGIMES.log,
    benchmark:
        REGIMES.benchmark
    resources:
        **REGIMES.resources(500, 5, megabytes_each=2e-3, minutes_each=1e-5),
    params:
        **REGIMES.params,
    shell:
        calling("table")


rule accuracy_table:
    """Each method's error against simulation."""
    input:
        ACCURACY.reads(files_of(plan.simulated)),
    output:
        results("tables/accuracy.parquet"),
        shown("tables/accuracy.csv", "Tables", "accuracy"),
        receipt=ACCURACY.receipt,
    log:
        **ACCURACY.log,
    benchmark:
        ACCURACY.benchmark
    resources:
        **ACCURACY.resources(500, 5, megabytes_each=2e-3, minutes_each=1e-5),
    params:
        **ACCURACY.params,
    shell:
        calling("table")


rule table:
    """The summaries of all designs, tunings, transients, systems or first passages."""
    input:
        SUMMARY.reads(lambda wildcards: plan.entries[wildcards.name]),
    output:
        results("tables/{name}.parquet"),
        shown("tables/{name}.csv", "Tables", "{name}"),
        receipt=SUMMARY.receipt,
    log:
        **SUMMARY.log,
    benchmark:
        SUMMARY.benchmark
    wildcard_constraints:
        name="designs|tunings|evolutions|systems|first_passages",
    resources:
        **SUMMARY.resources(500, 5),
    params:
        **SUMMARY.params,
    shell:
        calling("table")
