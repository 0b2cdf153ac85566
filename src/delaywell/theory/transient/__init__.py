"""The paper's time-dependent Fokker-Planck equation, which `evolve` solves.

`equation` states it, `scheme` discretises it, `setup` chooses the grid, `evolution` refines until
the error is met, and `delay_error` warns where the small-delay step spoils a transient.
"""
