"""The choice of a controller, where theory and simulation meet.

- `evaluation` simulates a candidate, and says whether that confirms a limit.
- `shift` resolves the shift "cancel" for a simulation.

`design` finds one gain, and puts these together:

- `objective` is the risk as a function of the gain, from the method `full` or from simulation.
- `bounds` finds the range of gains to search, and `line_search` searches it.

`tuning` finds up to four numbers of any kind, by simulation alone:

- `cost` is the formula to minimise.
- `search` chooses what to simulate, with the local models of `surrogate`.
"""
