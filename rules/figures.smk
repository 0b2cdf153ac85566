STUDY = rule_spec("figures/study-{name}.parquet")
ENTRY = rule_spec("figures/{kind}-{name}.parquet")


rule study_figure:
    """A study's densities, or its map of regime and risk."""
    input:
        STUDY.reads(lambda wildcards: files_of([plan.studies[wildcards.name]])),
    output:
        results("figures/study-{name}.parquet"),
        results("figures/study-{name}.csv"),
        results("figures/study-{name}.pdf"),
        shown("figures/study-{name}.png", "Figures", "study-{name}"),
        receipt=STUDY.receipt,
    log:
        **STUDY.log,
    benchmark:
        STUDY.benchmark
    resources:
        **STUDY.resources(800, 2, megabytes_each=2e-3, minutes_each=1e-5),
    params:
        **STUDY.params,
    shell:
        calling("figure")


rule figure:
    """The plot of a design, tuning, transient, system, first passage or set of trajectories."""
    input:
        ENTRY.reads(lambda wildcards: ENTRY.recipe(wildcards).spec.files),
    output:
        results("figures/{kind}-{name}.parquet"),
        results("figures/{kind}-{name}.csv"),
        results("figures/{kind}-{name}.pdf"),
        shown("figures/{kind}-{name}.png", "Figures", "{kind}-{name}"),
        receipt=ENTRY.receipt,
    log:
        **ENTRY.log,
    benchmark:
        ENTRY.benchmark
    wildcard_constraints:
        kind="design|tuning|evolution|trajectory|system|first_passage",
    resources:
        **ENTRY.resources(800, 2),
    params:
        **ENTRY.params,
    shell:
        calling("figure")
