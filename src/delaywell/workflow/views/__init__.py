"""The numbers that a study's figure draws.

Each module's `view` gathers them from the stored points, as a table and some notes. They are stored
beside the figure, and the module of the same name in `plots` draws from them alone.
"""
