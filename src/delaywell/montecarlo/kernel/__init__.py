"""The compiled integrator: a `driver` for all models, which calls a `stepper` generated for one."""
