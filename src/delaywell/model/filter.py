"""Noise of any spectrum, as the output of a shaping filter that white noise drives (eq. 3).

The filter's state ξ is simulated along with the system's, and the coupling has a column for each of
its components. A linear filter, dξ = -A ξ dt + B dW, is Gaussian. Its stationary covariance C
solves Lyapunov's equation, A C + C Aᵀ = B Bᵀ, and paths start from that law.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from delaywell import checks
from delaywell.arrays import Array
from delaywell.errors import InputError
from delaywell.formulas.evaluation import Formula, Parameters, evaluator
from delaywell.formulas.parsing import canonical
from delaywell.model.system import MAX_DIMENSION, formula_matrix

Matrix = tuple[tuple[float, ...], ...]


def _names(size: int) -> tuple[str, ...]:
    return tuple(f"xi{i + 1}" for i in range(size))


@dataclass(frozen=True, kw_only=True)
class Filter:
    """dξ = drift(ξ) dt + diffusion(ξ) ∘ dW, in Stratonovich's sense, as formulas in xi1, xi2, ...

    Such a filter starts at zero. One made by `linear` or `ornstein_uhlenbeck` starts stationary.
    """

    drift: Sequence[str]
    diffusion: Sequence[Sequence[str | float]]
    parameters: Mapping[str, float] | None = None
    _matrices: tuple[Matrix, Matrix] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        drift = checks.sequence("the filter's drift", self.drift)
        size = checks.whole("the filter's size", len(drift), 1, MAX_DIMENSION)
        parameters = Parameters.of(self.parameters, _names(size))
        names = [*_names(size), *parameters]

        def read(entry: Any, what: str) -> str:
            return canonical(entry, names, what)

        for name, value in {
            "parameters": parameters,
            "drift": tuple(read(entry, "the filter's drift") for entry in drift),
            "diffusion": formula_matrix("the filter's diffusion", self.diffusion, size, read),
        }.items():
            object.__setattr__(self, name, value)

    @classmethod
    def linear(cls, A: Any, B: Any) -> "Filter":
        """dξ = -A ξ dt + B dW."""
        a, b = _matrix("A", A), _matrix("B", B)
        if any(len(row) != len(a) for row in a) or len(b) != len(a):
            raise InputError(
                "A must be square, and B must have as many rows. Correct their shapes."
            )
        if not np.linalg.eigvals(a).real.min() > 0:
            raise InputError("A has an eigenvalue whose real part is not positive. Add damping.")
        entries = {
            f"{letter}{i}_{j}": value
            for letter, matrix in (("a", a), ("b", b))
            for i, row in enumerate(matrix)
            for j, value in enumerate(row)
            if value
        }
        drift = [
            "".join(f"-a{i}_{j}*xi{j + 1}" for j, value in enumerate(row) if value)
            for i, row in enumerate(a)
        ]
        diffusion = [[f"b{i}_{j}" if v else "0" for j, v in enumerate(r)] for i, r in enumerate(b)]
        return cls(drift=drift, diffusion=diffusion, parameters=entries, _matrices=(a, b))

    @classmethod
    def ornstein_uhlenbeck(cls, s_cor: Sequence[float]) -> "Filter":
        """Independent components with these correlation times (eq. 6)."""
        rates = np.diag([1 / checks.positive("s_cor", s) for s in checks.sequence("s_cor", s_cor)])
        return cls.linear(rates, rates)

    @property
    def definition(self) -> dict[str, Any]:
        """The arguments in canonical form, as JSON: those of `linear`, or else of the class."""
        if self._matrices is not None:
            return dict(zip("AB", self._matrices, strict=True))
        parameters = {"parameters": self.parameters} if self.parameters else {}
        return {"drift": self.drift, "diffusion": self.diffusion, **parameters}

    @classmethod
    def from_definition(cls, definition: Mapping[str, Any]) -> "Filter":
        return cls.linear(**definition) if "A" in definition else cls(**definition)

    @property
    def variables(self) -> tuple[str, ...]:
        return _names(len(self.drift))

    def formulas(self, texts: Sequence[str | float]) -> tuple[Formula, ...]:
        return tuple(Formula.of(text, self.variables, self.parameters) for text in texts)

    def initial_factor(self) -> Array:
        """L such that L Lᵀ is the covariance at the start (eq. 5, for a linear filter)."""
        size = len(self.drift)
        if self._matrices is None:
            return np.zeros((size, size))
        a, b = map(np.array, self._matrices)
        lyapunov = np.kron(a, np.eye(size)) + np.kron(np.eye(size), a)
        covariance = np.linalg.solve(lyapunov, (b @ b.T).ravel()).reshape(size, size)
        # Through the correlations, since each component may have a unit of its own.
        spreads = np.sqrt(np.maximum(np.diag(covariance), 0))
        units = np.where(spreads > 0, spreads, 1)
        # The small diagonal lets Cholesky's method take a covariance that is singular.
        factor = np.linalg.cholesky(covariance / np.outer(units, units) + 1e-12 * np.eye(size))
        # Rounded, so that paths start alike on every machine.
        return np.asarray(np.round(factor, 7) * [[checks.rounded(x, 7)] for x in spreads] + 0.0)

    def rates(self, states: Array) -> tuple[float, float, float]:
        """Over states of shape (m, points): the slowest decay, the fastest rate, and the rate
        at which a state-dependent diffusion spreads paths."""
        size, spreading = len(self.drift), 0.0
        if self._matrices is not None:
            eigenvalues = np.linalg.eigvals(self._matrices[0])[None]
        else:
            entries = self.formulas([*self.drift, *(e for row in self.diffusion for e in row)])
            slopes = [entry.derivative(j) for entry in entries for j in range(size)]
            values = np.nan_to_num(
                evaluator(slopes, self.variables, self.parameters or {})(*states)
            )
            eigenvalues = np.linalg.eigvals(-values[: size * size].T.reshape(-1, size, size))
            spreading = float((values[size * size :] ** 2).sum(axis=0).mean())
        fastest = np.sqrt((np.abs(eigenvalues).max(axis=1) ** 2).mean())
        return float(eigenvalues.real.min(axis=1).mean()), float(fastest), spreading


def _matrix(name: str, given: Any) -> Matrix:
    rows = [checks.sequence(f"a row of {name}", row) for row in checks.sequence(name, given)]
    return tuple(tuple(checks.finite(f"an entry of {name}", x) for x in row) for row in rows)
