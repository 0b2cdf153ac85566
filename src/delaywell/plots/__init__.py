"""Drawing, which computes nothing.

A `plot_...(result, axes, log)` is what a result's `plot` calls. A `draw(table, notes)` returns a
whole figure of the workflow, from its stored numbers.
"""
