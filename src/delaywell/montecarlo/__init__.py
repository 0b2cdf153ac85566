"""Densities from simulated paths of the delay equation itself."""
