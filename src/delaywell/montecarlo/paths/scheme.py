"""One time step of an equation, as lines of source. Both schemes have weak order 2.

The state and the filter advance together, with the delay on the grid.

Where the white noise is additive, as it is in a linear filter, the scheme is the stochastic Heun
method of Cao, Zhang and Karniadakis (2015). If E(y, past) is one Euler step, then

    predicted = E(y, y(t - τ)),    y(t + dt) = (y + E(predicted, y(t + dt - τ))) / 2,

with the same Wiener increment in both.

Where the white noise multiplies a variable, Heun's order falls to 1, and Strang's splitting takes
over. In Stratonovich's sense, a column g of the noise acting alone carries y along the flow of
dy/dw = g(y) for the "time" ΔW. The generator of the whole is the sum of the drift's and the
columns', and a symmetric product of their steps has order 2: half a step of the drift, half a step
of each column but the last, a whole one of that, and the same halves in reverse. Each flow needs
an error of order dt³ in the mean, which the midpoint rule gives the drift, and the classical
Runge-Kutta method gives a column.
"""

from collections.abc import Iterable

import sympy

from delaywell.model.symbolic import expanded, symbols
from delaywell.montecarlo.paths import layout as at
from delaywell.montecarlo.paths.equation import Structure
from delaywell.native.printer import Printer


def assign(targets: Iterable[sympy.Symbol], values: Iterable[str]) -> str:
    return f"{', '.join(map(str, targets))} = {', '.join(values)}"


def _mirrored(coupling: sympy.Expr) -> sympy.Expr:
    """A step can overshoot the zero of a root such as √x, which the true path never crosses."""
    return coupling.replace(
        lambda e: e.is_Pow and e.exp.is_positive and e.exp % 1 != 0 and not e.base.is_number,
        lambda e: sympy.Function("abs")(e.base) ** e.exp,
    )


class Writer:
    """The symbols of an equation, and the lines of source that they make."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        states, filters = structure.states, structure.filter
        self.size = len(states.variables)
        self.x = symbols("x", self.size)
        self.xi = symbols("xi", len(filters.variables) if filters else 0)
        self.y = self.x + self.xi
        self.predicted = symbols("p", len(self.y))
        self.push, self.shift = symbols("u", self.size), symbols("shift", self.size)
        self.dt, self.root_dt, self.sigma, self.gain = sympy.symbols("dt root_dt sigma gain")
        self.constants = symbols("c", len(states.parameters))
        self.filter_constants = symbols("k", len(filters.parameters) if filters else 0)
        self.drift, self.noise = [], []
        for part, variables, constants in (
            (states, self.x, self.constants),
            (filters, self.xi, self.filter_constants),
        ):
            if part is not None:
                labels = [*part.variables, *part.parameters]
                names = dict(zip(labels, variables + constants, strict=True))
                self.drift += [expanded(entry, names, variables) for entry in part.drift]
                self.noise += [[expanded(e, names, variables) for e in row] for row in part.noise]
        self.noise[: self.size] = [list(map(_mirrored, row)) for row in self.noise[: self.size]]

        # White noise drives the filter if there is one, and else the state.
        self.driven = range(self.size if filters else 0, len(self.y))
        self.kick = self.root_dt if filters else self.sigma * self.root_dt
        self.multiplicative = any(g.has(*self.y) for i in self.driven for g in self.noise[i])
        self.columns = len(self.noise[-1])
        self.z = symbols("z", 2 * self.columns - 1 if self.multiplicative else self.columns)
        self.show = Printer([*self.predicted, *self.y, *self.z, *self.push])

    def preamble(self) -> list[str]:
        named = {self.dt: at.DT, self.root_dt: at.ROOT_DT, self.sigma: at.SIGMA, self.gain: at.GAIN}
        listed = [*self.shift, *self.constants, *self.filter_constants]
        named |= {symbol: at.SHIFT + i for i, symbol in enumerate(listed)}
        return [
            *(f"{symbol} = splat(constants[{index}])" for symbol, index in named.items()),
            *(f"{y} = load(reals, at.STATE + {i})" for i, y in enumerate(self.y)),
        ]

    def step(self) -> list[str]:
        """It takes fresh normals in `z`, and the history's pushes at the start in `push`."""
        return self._split_step() if self.multiplicative else self._heun_step()

    def read_history(self) -> list[str]:
        """The history is a ring of the control's pushes over one step."""
        if not self.structure.delayed:
            return []
        return [f"{u} = load(history, slot * {self.size} + {i})" for i, u in enumerate(self.push)]

    def _write_history(self) -> list[str]:
        if not self.structure.delayed:
            return []
        lines = [
            f"store(history, slot * {self.size} + {i}, fma({x}, -gain * dt, gain * dt * {shift}))"
            for i, (x, shift) in enumerate(zip(self.x, self.shift, strict=True))
        ]
        return [*lines, "slot = 0 if slot + 1 == delay_steps else slot + 1"]

    def _drifting(self, i: int) -> list[sympy.Expr]:
        """The terms by which all but the white noise moves component i in one step."""
        terms = [self.dt * term for term in sympy.Add.make_args(self.drift[i])]
        if i < self.size:
            pull = self.gain * self.dt
            undelayed = [pull * self.shift[i], -pull * self.x[i]]
            terms += [self.push[i]] if self.structure.delayed else undelayed
        if i not in self.driven:
            pairs = zip(self.noise[i], self.xi, strict=True)
            terms += [g * (self.sigma * self.dt * xi) for g, xi in pairs]
        return terms

    def _at_predicted(self, expression: sympy.Expr) -> sympy.Expr:
        return expression.xreplace(dict(zip(self.y, self.predicted, strict=True)))

    def _euler(self, i: int) -> sympy.Expr:
        pairs = zip(self.noise[i], self.z, strict=True) if i in self.driven else ()
        return sympy.Add(self.y[i], *self._drifting(i), *(g * (self.kick * z) for g, z in pairs))

    def _corrector(self, i: int) -> str:
        stage = {self.y[k]: self._euler(k) for k in range(self.size, len(self.y))}
        if i >= self.size and all(
            sympy.diff(entry, xi, other) == 0
            for entry in stage.values()
            for xi in self.xi
            for other in self.xi
        ):
            # Both stages of a linear filter collapse into one short update.
            return self.show(sympy.expand((self.y[i] + self._euler(i).xreplace(stage)) / 2))
        return f"0.5 * {self.show(self.y[i] + self._at_predicted(self._euler(i)))}"

    def _heun_step(self) -> list[str]:
        return [
            *(f"{p} = {self.show(self._euler(i))}" for i, p in enumerate(self.predicted)),
            *self._write_history(),
            *self.read_history(),
            assign(self.y, map(self._corrector, range(len(self.y)))),
        ]

    def _split_step(self) -> list[str]:
        """The two halves of the drift feel the history at the step's two ends."""
        last = self.columns - 1
        lines = [*self._write_history(), *self._half_drift(), *self.read_history()]
        for column, z in zip([*range(last), *range(last, -1, -1)], self.z, strict=True):
            lines += self._flow(column, self.kick * z * (1 if column == last else 0.5**0.5))
        return lines + self._half_drift()

    def _half_drift(self) -> list[str]:
        def moved(share: float, at_midpoint: bool) -> Iterable[str]:
            for i, y in enumerate(self.y):
                change = sympy.Add(*(share * term for term in self._drifting(i)))
                yield self.show(y + (self._at_predicted(change) if at_midpoint else change))

        return [assign(self.predicted, moved(0.25, False)), assign(self.y, moved(0.5, True))]

    def _flow(self, column: int, increment: sympy.Expr) -> list[str]:
        field = {i: self.noise[i][column] for i in self.driven if self.noise[i][column] != 0}
        if not any(g.has(*self.y) for g in field.values()):
            return [f"{self.y[i]} = {self.show(self.y[i] + increment * field[i])}" for i in field]
        stage = {self.y[i]: self.predicted[i] for i in field}
        lines = [f"w = {self.show(increment)}", assign(stage.values(), map(str, stage))]
        for number, share in enumerate((0.5, 0.5, 1.0, None)):
            lines += [f"g{number}_{i} = {self.show(g.xreplace(stage))}" for i, g in field.items()]
            if share:
                ahead = (f"fma(w * {share}, g{number}_{i}, {self.y[i]})" for i in field)
                lines.append(assign(stage.values(), ahead))
        slopes = {i: f"fma(splat(g1_{i} + g2_{i}), 2.0, g0_{i} + g3_{i})" for i in field}
        return lines + [f"{self.y[i]} = fma(w * (1 / 6), {slopes[i]}, {self.y[i]})" for i in field]
