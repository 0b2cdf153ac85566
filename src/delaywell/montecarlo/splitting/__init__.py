"""Rare events by splitting. docs/rare.md describes the method."""
