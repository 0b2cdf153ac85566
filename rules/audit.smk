PAGE = rule_spec("audit/report.html", own_rules.origins)
RECORD = rule_spec("audit/manifest.json", own_rules.origins)
SHOWN = [
    *(["audit/claims.parquet"] if paper.built else []),
    *(f"tables/{name}.parquet" for name in plan.tables),
    *(f"figures/{name}.{suffix}" for name in plan.figures for suffix in ("parquet", "png")),
]
EVERYTHING = [*plan.outputs, *map(receipt_file, plan.wanted)]


rule audit_report:
    """The run for people: one page that works offline."""
    input:
        PAGE.reads(SHOWN, own_rules.figures),
    output:
        results("audit/report.html"),
        receipt=PAGE.receipt,
    log:
        **PAGE.log,
    benchmark:
        PAGE.benchmark
    localrule: True
    resources:
        **PAGE.resources(1000, 5),
    params:
        **PAGE.params,
    shell:
        calling("report")


rule manifest:
    """The run for machines: every output's digest, and what made it."""
    input:
        RECORD.reads(EVERYTHING, own_rules.results),
    output:
        results("audit/manifest.json"),
        receipt=RECORD.receipt,
    log:
        **RECORD.log,
    benchmark:
        RECORD.benchmark
    localrule: True
    resources:
        **RECORD.resources(500, 5, minutes_each=1e-4),
    params:
        **RECORD.params,
    shell:
        calling("manifest")
