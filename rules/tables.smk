TABLE = Jobs("tables/{name}.parquet")
DIAGNOSTICS = Jobs("tables/diagnostics.parquet")


ruleorder: diagnose > table


rule table:
    """Gather one table from the files that the config names."""
    input:
        TABLE.inputs,
    output:
        TABLE.output,
        report(
            TABLE.beside("csv"),
            caption="caption.rst",
            category="Tables",
            labels={"table": "{name}"},
        ),
    log:
        TABLE.log,
    benchmark:
        TABLE.benchmark
    resources:
        **TABLE.resources(500, 5, megabytes_each=2e-3, minutes_each=1e-5),
    params:
        **TABLE.params,
    shell:
        run("table")


rule diagnose:
    """What the paper says about its own method, measured."""
    output:
        DIAGNOSTICS.output,
        report(
            DIAGNOSTICS.beside("csv"),
            caption="caption.rst",
            category="Tables",
            labels={"table": "diagnostics"},
        ),
    log:
        DIAGNOSTICS.log,
    benchmark:
        DIAGNOSTICS.benchmark
    # First, so that one job compiles the solver while the others simulate.
    priority: 2
    localrule: True
    resources:
        **DIAGNOSTICS.resources(500, 5),
    params:
        **DIAGNOSTICS.params,
    shell:
        run("diagnose")
