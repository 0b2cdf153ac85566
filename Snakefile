# Reproduce and audit Mamis and Farazmand (2021), and apply its method to your own system.
#
# config.yaml -> points -+-> solve    -+-> tables, figures -> claims -> report -> manifest
#                        +-> simulate -+
#
# Rules of your own go in rules/custom.smk.


include: "rules/common.smk"


rule all:
    """The paper, the config's studies and designs, your own rules, and the audit."""
    input:
        results("audit/manifest.json"),
        own_files,
        SOURCES,
    localrule: True


rule figures:
    """Every figure. fig1 to fig9 are targets too."""
    input:
        [results(f"figures/{name}.pdf") for name in plan.figures],
    localrule: True


rule tables:
    """Every table."""
    input:
        [results(f"tables/{name}.parquet") for name in plan.tables],
    localrule: True


rule audit:
    """The report and the manifest, and the claims if any of the paper is built."""
    input:
        results("audit/report.html"),
        results("audit/manifest.json"),
    localrule: True


include: "rules/theory.smk"
include: "rules/montecarlo.smk"
include: "rules/tables.smk"
include: "rules/figures.smk"
include: "rules/paper.smk"
include: "rules/audit.smk"


if ROOT == WORKFLOW:  # a folder from `delaywell init` includes its own

    include: "rules/custom.smk"
