"""The stochastic differential equation dx = b·dt + σ·dW with Poisson jumps, as users write it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from sympy.stats.rv import RandomSymbol

from .._errors import ModelError
from .._kernel.model.differential import Coefficients, DifferentialEquation
from .base import SystemBase, parameter_symbols, read_equations, read_linear, read_states
from .containers import as_mapping, flattened, plain_array
from .expectation import expect_symbolically
from .expressions import as_expression
from .matrices import combination, refuse_other_order, unpacked
from .numbers import drifted_floats
from .substitution import substituted
from .written import as_equation, written_coefficients


class SDE(SystemBase):
    """The stochastic differential equation dx = drift·dt + diffusion·dW, in Itô's sense.

    `drift` has one expression a state. `diffusion` has a row a state and a column a Wiener process, and a flat list
    gives each state a process of its own. Each of `jumps` is a pair (rate, [the state after the jump]), where that
    state may hold `sympy.stats` variables, drawn afresh at each jump. All may use the functions that a `System` may.

    `disturbances` and `inputs` are as in `System`, and may change at any instant, and `parameters` never do.
    An `SDE` goes wherever a `System` does, but for methods that need steps, such as a grid.

    >>> x = sp.Symbol("x")
    >>> SDE([x], drift=[-x], diffusion=[0.5]).generator(x**2)
    1/4 - 2*x**2
    """

    def __init__(
        self,
        states: Any,
        drift: Any,
        diffusion: Any,
        *,
        jumps: Iterable[Any] = (),
        disturbances: Mapping[sp.Symbol, Any] | None = None,
        inputs: Mapping[sp.Symbol, Any] | None = None,
        parameters: Mapping[sp.Symbol, Any] | None = None,
    ) -> None:
        xs, unordered = read_states(states), isinstance(states, sp.Set)
        given = Coefficients(
            tuple(read_equations(drift, xs, unordered or isinstance(drift, sp.Set), "drift", "rate of change")),
            _read_diffusion(diffusion, xs, unordered),
            _read_jumps(jumps, xs, unordered),
        )
        self._read_coefficients(xs, given, None, disturbances, inputs, parameters)

    def _read_coefficients(self, xs: tuple[sp.Symbol, ...], given: Coefficients[Any], *variables: Any) -> None:
        """`variables` are the last arguments of `_read`, which end with the parameters."""
        ks = parameter_symbols(variables[-1])
        every, jumps = (*xs, *ks), tuple((rate, (*after, *ks)) for rate, after in given.jumps)
        given = Coefficients(given.drift + (0,) * len(ks), given.diffusion + ((),) * len(ks), jumps)
        labels = Coefficients(
            tuple(f"The drift of {x}" for x in every),
            tuple(tuple((j, f"The diffusion of {x}") for j, _ in row) for x, row in zip(every, given[1], strict=True)),
            tuple(
                (f"The rate of jump {k}", tuple(f"The value of {x} after jump {k}" for x in every))
                for k in range(1, len(given.jumps) + 1)
            ),
        )
        self._exact = as_equation(self._read(xs, given.entries, labels.entries, *variables), given)

    def _with(self, given: Sequence[sp.Expr], inputs: Mapping[sp.Symbol, Any]) -> SDE:
        other = SDE.__new__(SDE)
        other._read_coefficients(
            self.states, self._shaped(given), self._noise, self.disturbances, inputs, self.parameters
        )
        return other

    @classmethod
    def from_matrices(cls, A: Any, B: Any = None, G: Any = None, *, states: Any = None, inputs: Any = None) -> SDE:
        """The linear equation dx = (A·x + B·u)·dt + G·dW.

        A continuous-time `StateSpace` of python-control or SciPy may stand for A and B. `states` and `inputs` are as
        in `System.from_matrices`.

        >>> SDE.from_matrices([[0, 1], [-1, -1]], G=[[0], [0.5]])
        SDE(states=[x1, x2], drift=[x2, -x1 - x2], diffusion=[[0], [1/2]])
        """
        linear, xs, limits = read_linear(*unpacked(A, B, continuous=True), G, states, inputs)
        steady, spread = np.hsplit(linear.matrix, [len(xs) + len(limits)])
        sde = cls(xs, [combination(row, linear.symbols) for row in steady], spread.tolist(), inputs=limits)
        floats = drifted_floats(sp.Tuple(*{entry for entry in linear.matrix.flat if isinstance(entry, float)}))
        sde._exact = replace(sde._exact, floats=floats)
        return sde

    @property
    def _coefficients(self) -> Coefficients[sp.Expr]:
        return self._shaped(self._given)

    def _shaped(self, entries: Sequence[sp.Expr]) -> Coefficients[sp.Expr]:
        """The coefficients with these entries, less those of the parameters."""
        assert isinstance(self._exact, DifferentialEquation)
        (drift, diffusion, jumps), count = self._exact.coefficients.filled(entries), len(self.states)
        return Coefficients(drift[:count], diffusion[:count], tuple((rate, after[:count]) for rate, after in jumps))

    @property
    def drift(self) -> tuple[sp.Expr, ...]:
        """The factor of dt for each state."""
        return self._coefficients.drift

    @property
    def diffusion(self) -> sp.ImmutableMatrix:
        """The factor of dW, with a row for each state and a column for each Wiener process."""
        rows = self._coefficients.diffusion
        entries = {(i, j): entry for i, row in enumerate(rows) for j, entry in row}
        width = 1 + max((j for _, j in entries), default=0)
        return sp.ImmutableMatrix(len(rows), width, lambda i, j: entries.get((i, j), 0))

    @property
    def jumps(self) -> tuple[tuple[sp.Expr, tuple[sp.Expr, ...]], ...]:
        """For each jump, its rate and the state after it."""
        return self._coefficients.jumps

    def generator(self, v: sp.Expr) -> sp.Expr:
        """Lv = b·∇v + ½·tr(σσᵀ·∇²v) + Σ λ·(E v(J) − v), exactly: the rate at which the mean of v changes.

        b is the drift, σ the diffusion, and each jump has the rate λ and lands at J. Other symbols in v, such as
        unknown coefficients, pass through.
        """
        v, xs, own = (
            as_expression(v, "The argument of generator"),
            self._written.states,
            written_coefficients(self._exact),
        )
        if v.has(RandomSymbol, *self._written.noise):
            raise ModelError(f"generator takes an expression in the states, but {v} has noise.")
        if v.has(sp.Piecewise, sp.Abs, sp.sign, sp.Min, sp.Max, sp.Heaviside, sp.floor, sp.ceiling):
            raise ModelError(f"generator needs two derivatives, and {v} may have a kink or a step. Give a smooth v.")
        slopes = [v.diff(x) for x in xs]
        parts = [b * slope for b, slope in zip(own.drift, slopes, strict=True)]
        for column in own.columns.values():
            parts += [s * t * slopes[i].diff(xs[j]) / 2 for i, s in column for j, t in column]
        for rate, after in own.jumps:
            landed = substituted(v, dict(zip(xs, after, strict=True)))
            parts.append(rate * (expect_symbolically(landed, self._exact.sources, self._written.noise) - v))
        total = sp.Add(*parts)
        # Expanding would rebuild each Min and Max, which SymPy cannot be trusted to simplify.
        return total if total.has(sp.Min, sp.Max, sp.Piecewise) else total.expand(power_base=False, log=False)

    def __repr__(self) -> str:
        jumps = [(rate, list(after)) for rate, after in self.jumps]
        extras = {
            "jumps": jumps,
            "disturbances": self.disturbances,
            "inputs": self.inputs,
            "parameters": self.parameters,
        }
        shown = "".join(f", {name}={value}" for name, value in extras.items() if value)
        rows = self._coefficients.diffusion
        is_flat = all(j == i for i, row in enumerate(rows) for j, _ in row)
        diffusion = [row[0][1] if row else 0 for row in rows] if is_flat else self.diffusion.tolist()
        return f"SDE(states={list(self.states)}, drift={list(self.drift)}, diffusion={diffusion}{shown})"


def _read_diffusion(given: Any, xs: tuple[sp.Symbol, ...], unordered: bool) -> tuple[tuple[tuple[int, Any], ...], ...]:
    """The rows as (column, entry) pairs. In a flat list, the entry of the kth state is in column k."""
    rows = _diffusion_rows(given, xs, unordered)
    if len(rows) != len(xs):
        raise ModelError(
            f"There are {len(xs)} states but {len(rows)} entries in diffusion. Give a row for each state, with a "
            "column for each Wiener process, or a flat list, which gives each state a process of its own."
        )
    widths = {len(flattened(row, "diffusion")) if _is_row(row) else None for row in rows}
    if len(widths) > 1:
        raise ModelError("The rows of diffusion differ in length. Give a rectangular matrix, or a flat list.")
    pairs = (enumerate(flattened(row, "diffusion"), k if widths == {None} else 0) for k, row in enumerate(rows))
    return tuple(
        tuple((j, entry) for j, entry in row if as_expression(entry, f"The diffusion of {x}") != 0)
        for x, row in zip(xs, pairs, strict=True)
    )


def _diffusion_rows(given: Any, xs: tuple[sp.Symbol, ...], unordered: bool) -> list[Any]:
    if hasattr(given, "columns"):
        refuse_other_order(given, "diffusion", xs, rows=True, columns=False)
    elif (pairs := as_mapping(given, xs)) is not None:
        places = read_equations({_named(key, xs): k for k, (key, _) in enumerate(pairs)}, xs, False, "diffusion")
        return [pairs[k][1] for k in places]
    if isinstance(given, set | frozenset | sp.Set) or (unordered and len(xs) > 1):
        raise ModelError("A set does not keep its order, so diffusion cannot be matched to states. Give lists.")
    given = given.as_explicit() if isinstance(given, sp.MatrixExpr) else given
    given = given.toarray() if hasattr(given, "toarray") else given
    if isinstance(given, sp.MatrixBase):
        return list(given.tolist())
    array = plain_array(given, "diffusion")
    return list(given if array is None else array) if _is_row(given) else [given]


def _named(key: Any, xs: Sequence[sp.Symbol]) -> Any:
    """A series knows a state by its name."""
    return next((x for x in xs if isinstance(key, str) and x.name == key), key)


def _is_row(value: Any) -> bool:
    if isinstance(value, np.ndarray | np.generic):
        return value.ndim > 0
    return isinstance(value, Iterable | sp.MatrixBase) and not isinstance(value, str | bytes)


def _read_jumps(jumps: Any, xs: tuple[sp.Symbol, ...], unordered: bool) -> tuple[tuple[Any, tuple[Any, ...]], ...]:
    pairs: list[Any] = list(jumps) if _is_row(jumps) and not isinstance(jumps, Mapping) else [None]
    if not all(isinstance(pair, tuple | list | sp.Tuple) and len(pair) == 2 and not _is_row(pair[0]) for pair in pairs):
        raise ModelError(
            f"jumps is {jumps!r:.80}. Give a list of pairs (rate, [the state after the jump]), as in [(0.1, [x + 1])]."
        )
    return tuple(
        (rate, tuple(read_equations(after, xs, unordered or isinstance(after, sp.Set), f"jump {k}", "new value")))
        for k, (rate, after) in enumerate(pairs, 1)
    )
