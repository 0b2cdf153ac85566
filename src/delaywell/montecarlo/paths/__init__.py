"""Paths of the delay equation: a `driver` for all models calls a `stepper` generated for one."""
