"""Densities from Fokker-Planck equations, without simulation.

- `closure/` is the paper's theory: the small-delay step, and a closure for coloured noise.
- `joint` keeps the small-delay step, and needs no closure.
- `full/` needs neither.
- `transient/` follows the paper's equation in time.
- `validity` warns where the paper's approximations are strained.
"""
