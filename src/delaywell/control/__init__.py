"""The choice of a controller, where theory and simulation meet.

- `evaluation` simulates a candidate, roughly or well enough to confirm a limit on the risk.
- `objective` is the risk as a function of the gain, from the method `full` or from simulation.
- `bounds` finds the range of gains to search, and `line_search` searches it.
- `design` puts these together, and `shift` resolves the shift "cancel" for a simulation.
"""
