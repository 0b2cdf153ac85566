"""The compiled stationary solver. It is the same for every model, whose terms it calls.

Imports run `layout` <- `closure` <- `mesh` <- `quadrature`, `features` <- `fixed_point`.
"""
