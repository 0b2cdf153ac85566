"""The time-dependent Fokker-Planck equation."""
