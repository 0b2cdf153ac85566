"""Code that is compiled, or that generates it. A `driver` for all equations calls a `stepper`
that is generated for one, and `restart` drives the same stepper for splitting.
"""
