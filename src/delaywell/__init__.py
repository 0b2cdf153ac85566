"""Delayed-feedback control of noise-induced tipping, after Mamis and Farazmand (2021).

The names in `__all__` are the whole public interface. Each is imported on first use, so that a
job or a command loads only what it needs.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from delaywell.errors import InputError, SolverError, ValidityWarning

if TYPE_CHECKING:
    from delaywell.control.search import design
    from delaywell.control.shift import simulate, snapshots
    from delaywell.model.filter import Filter, rescale
    from delaywell.model.forcing import Control, Noise
    from delaywell.model.scalar import Model
    from delaywell.model.system import System
    from delaywell.montecarlo.simulate import simulate_system
    from delaywell.theory.transient.evolution import evolve
    from delaywell.theory.solve import solve

    BISTABLE: Model
    LASER: Model

__version__ = "1.0.0"
__all__ = [
    "BISTABLE",
    "LASER",
    "Control",
    "Filter",
    "InputError",
    "Model",
    "Noise",
    "SolverError",
    "System",
    "ValidityWarning",
    "design",
    "evolve",
    "rescale",
    "simulate",
    "simulate_system",
    "snapshots",
    "solve",
]

_HOMES = {
    "Control": "model.forcing",
    "Filter": "model.filter",
    "Model": "model.scalar",
    "Noise": "model.forcing",
    "System": "model.system",
    "design": "design.search",
    "evolve": "theory.evolution",
    "rescale": "model.filter",
    "simulate": "design.simulate",
    "simulate_system": "montecarlo.simulate",
    "snapshots": "design.simulate",
    "solve": "theory.solve",
}


class _Package(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name in _HOMES:
            value = getattr(import_module(f"delaywell.{_HOMES[name]}"), name)
        elif name in ("BISTABLE", "LASER"):
            value = self.Model(**import_module("delaywell.paper.models").DEFINITIONS[name.lower()])
        else:
            raise AttributeError(f"module 'delaywell' has no attribute {name!r}")
        setattr(self, name, value)
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the folder `design` would otherwise hide the function of that name.
        if not (name == "design" and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*__all__, "__version__"]


sys.modules[__name__].__class__ = _Package
