# Your own rules. One without wildcards is built by default, and the manifest lists what it writes
# to the results folder. setting(KEY, DEFAULT) reads the config's `custom: {KEY: ...}`.
# docs/extending.md has more. For example:
#
# rule risky_points:
#     input:
#         results("tables/regimes.parquet"),
#     output:
#         results("custom/risky_points.csv"),
#     params:
#         limit=setting("risk_limit", 0.05),
#     run:
#         import pandas as pd
#
#         table = pd.read_parquet(input[0])
#         table[table.risk > params.limit].to_csv(output[0], index=False)
