JUDGE = Jobs(CLAIMS)
PAGE = Jobs(REPORT)
RECORD = Jobs(MANIFEST)


rule claims:
    """Judge each claim of the paper against this run's tables."""
    localrule: True
    input:
        JUDGE.inputs,
    output:
        JUDGE.output,
        report(JUDGE.beside("csv"), caption="caption.rst", category="Audit", labels={"table": "claims"}),
    params:
        **JUDGE.params,
    log:
        JUDGE.log,
    benchmark:
        JUDGE.benchmark
    resources:
        **JUDGE.resources(1000, 5),
    shell:
        run("claims")


rule audit_report:
    """The audit for people: one page that works offline."""
    localrule: True
    input:
        PAGE.inputs,
    output:
        PAGE.output,
    params:
        **PAGE.params,
    log:
        PAGE.log,
    benchmark:
        PAGE.benchmark
    resources:
        **PAGE.resources(1000, 5),
    shell:
        run("report")


rule manifest:
    """The audit for machines: what was run, and every output's digest."""
    localrule: True
    input:
        RECORD.inputs,
    output:
        RECORD.output,
    params:
        **RECORD.params,
    log:
        RECORD.log,
    benchmark:
        RECORD.benchmark
    resources:
        **RECORD.resources(500, 5, minutes_each=1e-4),
    shell:
        run("manifest")
