"""Vector code that gives the same bits on every CPU.

A *kernel* is a function compiled to machine code. It is written with the vector type of `lanes` and
the functions of `elementary`, by hand or by `printer`. `compiler` and `pipeline` compile it, and
`loader` caches and calls it. Nothing here knows about equations.
"""
