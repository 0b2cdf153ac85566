"""Densities from the Fokker-Planck equations, without simulation."""
