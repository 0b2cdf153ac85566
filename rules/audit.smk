JUDGE = Jobs(CLAIMS)
PAGE = Jobs(REPORT)
RECORD = Jobs(MANIFEST)


rule claims:
    """Judge each claim of the paper against this run's tables."""
    input:
        JUDGE.inputs,
    output:
        JUDGE.output,
        report(
            JUDGE.beside("csv"),
            caption="caption.rst",
            category="Audit",
            labels={"table": "claims"},
        ),
    log:
        JUDGE.log,
    benchmark:
        JUDGE.benchmark
    localrule: True
    resources:
        **JUDGE.resources(1000, 5),
    params:
        **JUDGE.params,
    shell:
        run("claims")


rule audit_report:
    """The audit for people: one page that works offline."""
    input:
        PAGE.inputs,
    output:
        PAGE.output,
    log:
        PAGE.log,
    benchmark:
        PAGE.benchmark
    localrule: True
    resources:
        **PAGE.resources(1000, 5),
    params:
        **PAGE.params,
    shell:
        run("report")


rule manifest:
    """The audit for machines: what was run, and every output's digest."""
    input:
        RECORD.inputs,
    output:
        RECORD.output,
    log:
        RECORD.log,
    benchmark:
        RECORD.benchmark
    localrule: True
    resources:
        **RECORD.resources(500, 5, minutes_each=1e-4),
    params:
        **RECORD.params,
    shell:
        run("manifest")
