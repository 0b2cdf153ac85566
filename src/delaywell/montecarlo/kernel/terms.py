"""An equation's drift and coupling as SymPy expressions, from which `scheme` writes a step.

The schemes integrate in Stratonovich's sense. An Itô equation is converted by subtracting the
noise-induced drift (Kloeden and Platen, 1992):

    f_i  →  f_i - σ²/2 Σ_jk g_kj ∂g_ij/∂x_k.

A stage of a step may overshoot a wall, or the zero of a root such as √x, where the formulas are
undefined. `extended` continues them there as their mirror image.
"""

import sympy

from delaywell.formulas.symbolic import expanded, mirrored, power, symbols
from delaywell.montecarlo.kernel import layout as at
from delaywell.montecarlo.kernel.spec import KernelSpec

# Named as a kernel calls them: the state mirrored at a wall, and held short of a singular end.
folded, clamped = sympy.Function("walls.folded"), sympy.Function("bessel.clamped")


def _roots(expression: sympy.Expr) -> set[sympy.Expr]:
    """The powers in it that are undefined for a negative base, or are so for some parameters."""
    return set(expression.atoms(power)) | {
        root
        for root in expression.atoms(sympy.Pow)
        if root.exp.is_number and not float(root.exp).is_integer() and not root.base.is_number
    }


def _exact_halves(expression: sympy.Expr) -> sympy.Expr:
    """With √x for x**0.5, so that SymPy can square it."""
    return expression.replace(
        lambda e: e.is_Pow and e.exp.is_Float and float(2 * e.exp).is_integer(),
        lambda e: e.base ** sympy.Rational(int(2 * e.exp), 2),
    )


class SymbolicTerms:
    """The state is `x`, and the filter's is `xi`. `outside` are the delayed terms and the time."""

    def __init__(self, spec: KernelSpec) -> None:
        self.spec = spec
        states, filters = spec.states, spec.filter
        self.size = len(states.variables)
        self.x = symbols("x", self.size)
        self.xi = symbols("xi", len(filters.variables) if filters else 0)
        self.y = self.x + self.xi
        self.lagged, self.time = symbols("past", len(states.lags)), sympy.Symbol("t")
        self.outside = self.lagged + [self.time] * states.timed
        self.dt, self.root_dt, self.sigma, self.gain = sympy.symbols("dt root_dt sigma gain")
        self.shift = symbols("shift", self.size)
        self.constants = symbols("c", len(states.parameters))
        self.filter_constants = symbols("k", len(filters.parameters) if filters else 0)
        self.drift, self.noise = [], []
        for part, arguments, constants in (
            (states, self.x + self.outside, self.constants),
            (filters, self.xi, self.filter_constants),
        ):
            if part is not None:
                labels = [*part.arguments, *part.parameters]
                names = dict(zip(labels, arguments + constants, strict=True))
                self.drift += [expanded(entry, names, arguments) for entry in part.drift]
                self.noise += [
                    [_exact_halves(expanded(entry, names, arguments)) for entry in row]
                    for row in part.noise
                ]
        couplings = [g for row in self.noise[: self.size] for g in row]
        self._root_bases = {root.base for g in couplings for root in _roots(g)}
        self.written_drift = self.drift
        if spec.ito:
            self.drift = [f - self._induced_drift(i) for i, f in enumerate(self.drift)]

    def ito_drift(self, i: int) -> sympy.Expr:
        return self.written_drift[i] + (0 if self.spec.ito else self._induced_drift(i))

    def _induced_drift(self, i: int) -> sympy.Expr:
        """What Stratonovich's noise adds to Itô's drift. The past has no share in it."""
        parts = (
            # Through the square, which is smooth where a root is not.
            sympy.diff(g**2, x) / 2 if k == i and _roots(g) else row[j] * sympy.diff(g, x)
            for j, g in enumerate(self.noise[i])
            for k, (x, row) in enumerate(zip(self.x, self.noise, strict=True))
        )
        return self.sigma**2 / 2 * sympy.Add(*parts)

    def smooth_square(self, g: sympy.Expr, y: sympy.Symbol) -> sympy.Expr | None:
        """g², if g has a root of y and its square has none."""
        before, after = (any(root.has(y) for root in _roots(e)) for e in (g, g**2))
        return g**2 if before and not after else None

    def extended(self, expression: sympy.Expr) -> sympy.Expr:
        """Mirrored at a wall and at the zero of a coupling's root; clamped at a singular end."""
        overshot = {root for root in _roots(expression) if root.base in self._root_bases}
        expression = expression.xreplace({e: mirrored(e) for e in overshot})
        x, constants = self.x[0], sympy.Symbol("constants")
        x = folded(constants, x) if self.spec.walled else x
        return expression.xreplace({self.x[0]: clamped(constants, x) if self.spec.layered else x})

    def preamble(self) -> list[str]:
        """Lines that load the run-time constants, before the loop over steps."""
        named = {self.dt: at.DT, self.root_dt: at.ROOT_DT, self.sigma: at.SIGMA, self.gain: at.GAIN}
        listed = [*self.shift, *self.constants, *self.filter_constants]
        named |= {symbol: at.SHIFT + i for i, symbol in enumerate(listed)}
        return [f"{symbol} = splat(constants[{index}])" for symbol, index in named.items()]
