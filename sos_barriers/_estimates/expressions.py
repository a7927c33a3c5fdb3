"""The user's SymPy expressions, evaluated in floats at many points at once.

An expression is a polynomial in its symbols and in the functions and branches inside it, each of which becomes one
more column. The polynomials are recentred exactly, and cancel to zero where exact arithmetic would. This reading is
made here, from SymPy's tree, since it is the check on the one that the proofs use.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import TypeAlias

import numpy as np
import sympy as sp
from flint import fmpq

from .._errors import ModelError
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_float
from .._kernel.exact.polynomials import Poly, constant_term, ring
from . import functions
from .evaluation import Batch, FloatPoly, FloatPolys
from .rationals import rational, short_decimal

_COMPARE = {">=": np.greater_equal, ">": np.greater, "==": np.equal, "!=": np.not_equal}


@dataclass(frozen=True)
class _Sign:
    poly: FloatPoly
    relation: str


@dataclass(frozen=True)
class _Joined:
    """All of the parts, or any, and perhaps the opposite of that."""

    parts: tuple[_Guard, ...]
    every: bool = True
    negated: bool = False


_Guard: TypeAlias = _Sign | _Joined


@dataclass(frozen=True)
class _Call:
    name: str
    argument: FloatPoly
    power: float = 0


@dataclass(frozen=True)
class _Branches:
    """The value of the first branch whose guard holds."""

    guards: tuple[_Guard, ...]
    values: tuple[FloatPoly, ...]


@dataclass(frozen=True)
class Evaluator:
    """Computes each of the `nodes` as a further column, and then the `results`. They are NaN where undefined."""

    nodes: tuple[_Call | _Branches, ...]
    results: tuple[FloatPoly, ...]

    def __call__(self, batch: Batch) -> Batch:
        for node in self.nodes:
            batch = batch.joined(_call(node, batch) if isinstance(node, _Call) else _choose(node, batch))
        return Batch(self._results.snapped(batch.columns)) if batch.exponents is None else _values(self.results, batch)

    @cached_property
    def _results(self) -> FloatPolys:
        return FloatPolys(self.results)


def _values(polys: Sequence[FloatPoly], batch: Batch) -> Batch:
    if batch.exponents is None:
        return Batch(tuple(poly.snapped(batch.columns) for poly in polys))
    parts = [poly.snapped_wide(batch.columns, batch.exponents) for poly in polys]
    return Batch(tuple(m for m, _ in parts), tuple(e for _, e in parts))


def _call(node: _Call, batch: Batch) -> Batch:
    argument = _values([node.argument], batch)
    if argument.exponents is None:
        return Batch((functions.plain(node.name, argument.columns[0], node.power),))
    mantissas, exponents = functions.wide(node.name, argument.columns[0], argument.exponents[0], node.power)
    return Batch((mantissas,), (exponents,))


def _choose(node: _Branches, batch: Batch) -> Batch:
    values, truths = _values(node.values, batch), [_truth(guard, batch) for guard in node.guards]

    def first(options: Sequence[Floats], missing: float) -> Floats:
        chosen = np.full(len(options[0]), missing)
        for truth, option in zip(truths[::-1], options[::-1], strict=True):
            chosen = np.where(truth > 0, option, chosen)
            chosen[truth == 0] = missing
        return chosen

    return Batch((first(values.columns, np.nan),), values.exponents and (first(values.exponents, 0.0),))


def _truth(guard: _Guard, batch: Batch) -> np.ndarray:
    """1 where the guard holds, −1 where it fails, and 0 where that turns on something undefined."""
    if isinstance(guard, _Sign):
        values = guard.poly.signed(batch)
        return np.asarray((2 * _COMPARE[guard.relation](values, 0).view(np.int8) - 1) * (values == values))
    neutral = np.full(len(batch.columns[0]), 1 if guard.every else -1, dtype=np.int8)
    truth = reduce(np.minimum if guard.every else np.maximum, (_truth(p, batch) for p in guard.parts), neutral)
    return -truth if guard.negated else truth


def evaluator_of(
    expressions: Sequence[sp.Expr], symbols: Sequence[sp.Symbol], origin: Sequence[fmpq], less: Sequence[fmpq]
) -> Evaluator:
    """Each expression minus its entry of `less`, from columns that hold each symbol minus its `origin`."""
    reader = _Reader(symbols, origin)
    results = tuple(reader.floats(expr, centre) for expr, centre in zip(expressions, less, strict=True))
    return Evaluator(tuple(reader.nodes), results)


def as_polynomial(expr: sp.Expr, symbol: sp.Symbol) -> Poly:
    """The expression as a polynomial in this symbol and then in all else that it has, functions included."""
    leaves = list(dict.fromkeys([symbol, *_leaves(expr)]))
    return _expanded(expr, dict(zip(leaves, ring(len(leaves)).gens(), strict=True)), ring(len(leaves)).constant(1))


def linear_part(expr: sp.Expr, symbols: Sequence[sp.Symbol]) -> list[float]:
    """The derivative by each symbol where that is a constant, and otherwise NaN."""
    leaves = list(dict.fromkeys(_leaves(expr)))
    polynomials = ring(max(len(leaves), 1))
    poly = _expanded(expr, dict(zip(leaves, polynomials.gens(), strict=False)), polynomials.constant(1))
    slopes = {leaf: poly.derivative(k) for k, leaf in enumerate(leaves) if leaf.is_Symbol}
    known = {x: to_float(constant_term(slope)) if slope.is_constant() else math.nan for x, slope in slopes.items()}
    known |= {x: math.nan for leaf in leaves if not leaf.is_Symbol for x in leaf.free_symbols}
    return [known.get(x, 0.0) for x in symbols]


def _is_arithmetic(node: sp.Expr) -> bool:
    return bool(node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer and node.exp >= 0))


def _leaves(node: sp.Expr) -> Iterator[sp.Expr]:
    if _is_arithmetic(node):
        for part in node.args:
            yield from _leaves(part)
    elif not node.is_number:
        yield node


def _expanded(node: sp.Expr, known: dict[sp.Expr, Poly], one: Poly) -> Poly:
    if node in known:
        return known[node]
    if not _is_arithmetic(node):
        return one * rational(node)
    if node.is_Pow:
        return _expanded(node.base, known, one) ** int(node.exp)
    parts = [_expanded(part, known, one) for part in node.args]
    return sum(parts[1:], parts[0]) if node.is_Add else math.prod(parts[1:], start=parts[0])


class _Reader:
    """Collects the nodes of a program. Each symbol and node has a column, which holds its value minus a centre."""

    def __init__(self, symbols: Sequence[sp.Symbol], origin: Sequence[fmpq]) -> None:
        self.nodes: list[_Call | _Branches] = []
        self._places: dict[sp.Expr, tuple[int, fmpq]] = dict(zip(symbols, enumerate(origin), strict=True))

    def floats(self, expr: sp.Expr, less: fmpq | int = 0) -> FloatPoly:
        poly, columns = self._exact(expr)
        return FloatPoly.of(poly - less, columns)

    def _exact(self, expr: sp.Expr) -> tuple[Poly, list[int]]:
        leaves = sorted(dict.fromkeys(_leaves(expr)), key=self._place)
        polynomials = ring(max(len(leaves), 1))
        known = {leaf: gen + self._places[leaf][1] for leaf, gen in zip(leaves, polynomials.gens(), strict=False)}
        return _expanded(expr, known, polynomials.constant(1)), [self._places[leaf][0] for leaf in leaves]

    def _place(self, leaf: sp.Expr) -> int:
        if leaf not in self._places:
            node, centre = self._node(leaf)
            self._places[leaf] = len(self._places), centre
            self.nodes.append(node)
        return self._places[leaf][0]

    def _node(self, node: sp.Expr) -> tuple[_Call | _Branches, fmpq]:
        args, zero = node.args, fmpq(0)
        if node.is_Pow and node.exp.is_number:
            return _Call("power", self.floats(node.base), float(node.exp)), zero
        if node.is_Pow:
            return self._varying_power(*args)
        if node.func in [getattr(sp, name) for name in functions.NAMES] and len(args) == 1:
            return _Call(node.func.__name__, self.floats(args[0])), zero
        otherwise = _Joined(())
        if node.func is sp.Piecewise:
            return self._branches([self._guard(guard) for _, guard in args], [value for value, _ in args])
        if node.func in (sp.Max, sp.Min, sp.Abs):
            options = [args[0], -args[0]] if node.func is sp.Abs else args
            sign = -1 if node.func is sp.Min else 1
            guards = [
                _Joined(tuple(_Sign(self.floats(sign * (one - other)), ">=") for other in options[k + 1 :]))
                for k, one in enumerate(options)
            ]
            return self._branches(guards, options)
        if node.func is sp.sign:
            signs = [_Sign(self.floats(side), ">") for side in (args[0], -args[0])]
            return self._branches([*signs, otherwise], [sp.S.One, sp.S.NegativeOne, sp.S.Zero])
        if node.func in (sp.re, sp.im) and args[0].is_Symbol:
            return self._branches([otherwise], [args[0] if node.func is sp.re else sp.S.Zero])
        raise ModelError(
            f"{node} cannot be simulated. Write it with polynomials, quotients, roots, Piecewise, Min, Max, Abs, "
            "sign, sin, cos, tan, atan, exp, log and tanh."
        )

    def _varying_power(self, base: sp.Expr, exponent: sp.Expr) -> tuple[_Call | _Branches, fmpq]:
        """A negative base needs a whole exponent, and a base of 0 one that is not negative."""
        if base == -1:
            return _Call("alternating", self.floats(exponent)), fmpq(0)
        if base.is_number and base.is_positive:
            return _Call("exp", self.floats(exponent * sp.log(base, evaluate=False))), fmpq(0)
        guards = [_Sign(self.floats(side), ">") for side in (base, -base, exponent)]
        above, below = (
            sp.exp(exponent * sp.log(size, evaluate=False), evaluate=False)
            if not size.is_number or size > 0
            else sp.S.Zero
            for size in (base, -base)
        )
        below = sp.Mul(sp.Pow(-1, exponent, evaluate=False), below, evaluate=False)
        return self._branches([*guards, _Sign(self.floats(exponent), "==")], [above, below, sp.S.Zero, sp.S.One])

    def _branches(self, guards: Sequence[_Guard], values: Sequence[sp.Expr]) -> tuple[_Branches, fmpq]:
        """A node for the branches, and a common offset that is taken off their values so that floats keep digits."""
        polys = [self._exact(value) for value in values]
        usual = [constant_term(poly) for poly, _ in polys]
        centre = short_decimal(min(usual, key=abs), 100 * (max(usual) - min(usual)))
        return _Branches(tuple(guards), tuple(FloatPoly.of(p - centre, columns) for p, columns in polys)), centre

    def _guard(self, condition: sp.Basic) -> _Guard:
        if condition is sp.true or condition is sp.false:
            return _Joined((), every=bool(condition))
        if isinstance(condition, sp.Rel) and all(isinstance(side, sp.Expr) for side in condition.args):
            left, right = condition.args[::-1] if condition.rel_op[0] == "<" else condition.args
            return _Sign(self.floats(left - right), condition.rel_op.replace("<", ">"))
        if not isinstance(condition, sp.And | sp.Or | sp.Not | sp.ITE | sp.Implies):
            raise ModelError(f"The guard {condition} cannot be simulated. Join inequalities with &, | and ~.")
        parts = tuple(map(self._guard, condition.args))
        unless = _Joined(parts[:1], negated=True)
        if isinstance(condition, sp.ITE):
            return _Joined((_Joined(parts[:2]), _Joined((unless, parts[2]))), every=False)
        if isinstance(condition, sp.Implies):
            return _Joined((unless, parts[1]), every=False)
        return unless if isinstance(condition, sp.Not) else _Joined(parts, every=isinstance(condition, sp.And))
