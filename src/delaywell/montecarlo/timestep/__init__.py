"""Choose the time step of a simulation.

Each module finds a rate that the step must resolve, for a reason of its own:

- `scales`: relaxation, walls, light damping and delays, from the formulas at the target.
- `slopes`: the drift and the coupling at the states that pilot paths visit.
- `approach` and `edge`: the way to the edge of the safe set, in one variable and in several.
- `forcing`: formulas that hold the time.

`choice` divides a constant by each rate, and takes the shortest step.
"""
