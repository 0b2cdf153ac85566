"""A user's formulas, from text to numbers.

`parsing` turns text into a checked syntax tree, `delays` finds the delayed terms in it, and
`conditions` reads inequalities. `scope` expands the user's definitions, and `series` holds tables
in time. `symbolic` differentiates with SymPy and generates source, which `evaluation` compiles and
calls. Only `symbolic` imports SymPy, and only when a kernel is not cached.
"""
