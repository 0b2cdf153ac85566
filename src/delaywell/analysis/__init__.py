"""What the formulas alone say: equilibria, boundaries, linear stability and continuation.

These modules work on plain functions and arrays. `model` calls them, and keeps what they find.
"""
