FIGURE = Jobs("figures/{name}.parquet")


for name in (f"fig{number}" for number in range(1, 10)):
    PAPER = Jobs(f"figures/{name}.parquet")

    rule:
        """One figure of the paper, with exactly the numbers drawn in it."""
        name:
            name
        input:
            PAPER.inputs,
        output:
            PAPER.output,
            PAPER.beside("csv"),
            PAPER.beside("pdf"),
            report(
                PAPER.beside("png"),
                caption="caption.rst",
                category="Figures",
                labels={"figure": name},
            ),
        log:
            PAPER.log,
        benchmark:
            PAPER.benchmark
        resources:
            **PAPER.resources(800, 2),
        params:
            **PAPER.params,
        shell:
            run("figure")


rule figure:
    """The plot of a study, a design, a transient, a system or the error budget."""
    input:
        FIGURE.inputs,
    output:
        FIGURE.output,
        FIGURE.beside("csv"),
        FIGURE.beside("pdf"),
        report(
            FIGURE.beside("png"),
            caption="caption.rst",
            category="Figures",
            labels={"figure": "{name}"},
        ),
    log:
        FIGURE.log,
    benchmark:
        FIGURE.benchmark
    wildcard_constraints:
        name=r"(?!fig\d\.)[\w-]+",
    resources:
        **FIGURE.resources(800, 2, megabytes_each=2e-3, minutes_each=1e-5),
    params:
        **FIGURE.params,
    shell:
        run("figure")
