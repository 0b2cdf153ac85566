"""A user's formulas: read safely, differentiated, and evaluated by compiled code."""
