"""Rare events by splitting: see docs/rare.md for the method."""
