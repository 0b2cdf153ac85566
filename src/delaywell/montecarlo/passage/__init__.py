"""The probability of leaving the safe set by a given time.

`ensemble` moves weighted paths in stages, and `distance` measures how near each is to the edge.
`importance` learns from a pilot which distances matter at each stage, and `sampling` splits paths
accordingly. `horizon` says what to estimate, and `simulate` puts these together.
"""
