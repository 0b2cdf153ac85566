"""The numbers that each figure draws. A module here has a namesake in `delaywell.plots`."""
