"""The stationary density of the delay equation itself. docs/full.md derives the method."""
