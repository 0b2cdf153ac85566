# What only the paper has: its thresholds, its nine figures, and the tables that audit it.

THRESHOLDS = rule_spec("sweeps/thresholds/{name}.parquet")
THRESHOLD_TABLE = rule_spec("tables/thresholds.parquet")
BUDGET = rule_spec("tables/budget.parquet")
DIAGNOSTICS = rule_spec("tables/diagnostics.parquet")
CLAIMS = rule_spec("audit/claims.parquet")
FIGURE_INPUTS = {
    "fig1": [],
    "fig2": files_of(paper.grids[2]),
    "fig3": files_of(paper.grids[3]),
    "fig4": files_of(paper.grids[4]),
    "fig5": files_of(paper.grids[5]),
    "fig6": paper.threshold_files,
    "fig7": [],
    "fig8": files_of(paper.grids[8]),
    "fig9": files_of(paper.grids[9]),
    "rare": files_of(paper.rare),
    "budget": ["tables/budget.parquet"],
}
EVIDENCE = [
    "tables/regimes.parquet",
    "tables/accuracy.parquet",
    "tables/thresholds.parquet",
    "tables/diagnostics.parquet",
    *(f"figures/{name}.parquet" for name in paper.built),
]


rule thresholds:
    """The gains that part the regimes, over a chunk of figure 6."""
    input:
        THRESHOLDS.reads(),
    output:
        results("sweeps/thresholds/{name}.parquet"),
        receipt=THRESHOLDS.receipt,
    log:
        **THRESHOLDS.log,
    benchmark:
        THRESHOLDS.benchmark
    resources:
        **THRESHOLDS.resources(500, 5),
    params:
        **THRESHOLDS.params,
    shell:
        calling("thresholds")


rule threshold_table:
    """All the thresholds, if figure 6 is asked for."""
    input:
        THRESHOLD_TABLE.reads(paper.threshold_files if "fig6" in paper.built else []),
    output:
        results("tables/thresholds.parquet"),
        shown("tables/thresholds.csv", "Tables", "thresholds"),
        receipt=THRESHOLD_TABLE.receipt,
    log:
        **THRESHOLD_TABLE.log,
    benchmark:
        THRESHOLD_TABLE.benchmark
    resources:
        **THRESHOLD_TABLE.resources(500, 5),
    params:
        **THRESHOLD_TABLE.params,
    shell:
        calling("table")


rule budget_table:
    """The error of M=2, parted into the small-delay step and the closure."""
    input:
        BUDGET.reads(files_of(paper.panels)),
    output:
        results("tables/budget.parquet"),
        shown("tables/budget.csv", "Tables", "budget"),
        receipt=BUDGET.receipt,
    log:
        **BUDGET.log,
    benchmark:
        BUDGET.benchmark
    resources:
        **BUDGET.resources(500, 5),
    params:
        **BUDGET.params,
    shell:
        calling("table")


rule diagnose:
    """What the paper says about its own method, measured."""
    input:
        DIAGNOSTICS.reads(),
    output:
        results("tables/diagnostics.parquet"),
        shown("tables/diagnostics.csv", "Tables", "diagnostics"),
        receipt=DIAGNOSTICS.receipt,
    log:
        **DIAGNOSTICS.log,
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
        calling("table")


for name, sources in FIGURE_INPUTS.items():
    FIGURE = rule_spec(f"figures/{name}.parquet")

    rule:
        """One figure, with exactly the numbers drawn in it."""
        name:
            name
        input:
            FIGURE.reads(sources),
        output:
            results(f"figures/{name}.parquet"),
            results(f"figures/{name}.csv"),
            results(f"figures/{name}.pdf"),
            shown(f"figures/{name}.png", "Figures", name),
            receipt=FIGURE.receipt,
        log:
            **FIGURE.log,
        benchmark:
            FIGURE.benchmark
        resources:
            **FIGURE.resources(800, 2),
        params:
            **FIGURE.params,
        shell:
            calling("figure")


rule claims:
    """Judge each claim of the paper against this run's tables."""
    input:
        CLAIMS.reads(EVIDENCE),
    output:
        results("audit/claims.parquet"),
        shown("audit/claims.csv", "Audit", "claims"),
        receipt=CLAIMS.receipt,
    log:
        **CLAIMS.log,
    benchmark:
        CLAIMS.benchmark
    localrule: True
    resources:
        **CLAIMS.resources(1000, 5),
    params:
        **CLAIMS.params,
    shell:
        calling("claims")
