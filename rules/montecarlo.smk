SIMULATE = Jobs("mc/{name}.parquet")
SHARD = Jobs("shards/{name}/{paths}.parquet")
DESIGN = Jobs("designs/{name}.parquet")
SYSTEM = Jobs("systems/{name}.parquet")
# A point with many paths is merged from shards. Any other is simulated by one job.
SHARDED = [Path(name).stem for name, job in plan.jobs.items() if job.script == "merge"]
IS_SHARDED = "|".join(map(re.escape, SHARDED)) or "(?!)"


ruleorder: merge > simulate


rule simulate:
    """One point's histogram. Memory does not grow with the paths."""
    output:
        SIMULATE.output,
    log:
        SIMULATE.log,
    benchmark:
        SIMULATE.benchmark
    priority: 1
    threads: SIMULATE.threads
    resources:
        **SIMULATE.resources(600, 5, minutes_each=5e-6),
    params:
        **SIMULATE.params,
    shell:
        run("simulate")


rule shard:
    """A range of one point's paths."""
    output:
        SHARD.output,
    log:
        SHARD.log,
    benchmark:
        SHARD.benchmark
    priority: 1
    threads: SHARD.threads
    resources:
        **SHARD.resources(600, 5, minutes_each=5e-6),
    params:
        **SHARD.params,
    shell:
        run("simulate")


rule merge:
    """Add up a point's shards."""
    input:
        SIMULATE.inputs,
    output:
        SIMULATE.output,
    log:
        SIMULATE.log,
    benchmark:
        SIMULATE.benchmark
    wildcard_constraints:
        name=IS_SHARDED,
    localrule: True
    resources:
        **SIMULATE.resources(500, 5, minutes_each=1e-3),
    params:
        **SIMULATE.params,
    shell:
        run("merge")


rule design:
    """A controller from the theory, confirmed by simulation."""
    output:
        DESIGN.output,
    log:
        DESIGN.log,
    benchmark:
        DESIGN.benchmark
    threads: DESIGN.threads
    resources:
        **DESIGN.resources(600, 10, minutes_each=3e-5),
    params:
        **DESIGN.params,
    shell:
        run("design")


rule system:
    """Marginals, moments and risk in several dimensions."""
    output:
        SYSTEM.output,
    log:
        SYSTEM.log,
    benchmark:
        SYSTEM.benchmark
    threads: SYSTEM.threads
    resources:
        **SYSTEM.resources(600, 10, minutes_each=5e-5),
    params:
        **SYSTEM.params,
    shell:
        run("system")
