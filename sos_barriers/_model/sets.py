"""Sets as users write them, and their reading into exact trees."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import filterfalse
from typing import Any

import numpy as np
import sympy as sp
from sympy.logic.boolalg import Boolean, BooleanFunction
from sympy.stats.rv import RandomSymbol

from .._errors import ModelError
from .._kernel.exact.indexed import IndexedTuple
from .._kernel.exact.precision import settings_held
from .._kernel.exact.sets import AllOf, AnyOf, Atom, Relation, Set, complement
from .atoms import atom_to_sympy, read_atom
from .containers import flattened
from .expressions import as_expression
from .matrices import combination, read_array, refuse_other_order
from .numbers import exact, symbolic
from .strict import plain, strict
from .substitution import substituted

_OF_A_REAL = sp.Symbol("x", real=True).assumptions0


@settings_held()
def set_to_sympy(tree: Set, states: Sequence[sp.Symbol]) -> Boolean:
    symbols = [_shielded(x) for x in states]

    def convert(part: Set) -> Boolean:
        if isinstance(part, Atom):
            return atom_to_sympy(part, symbols)
        return (sp.And if isinstance(part, AllOf) else sp.Or)(*map(convert, part.parts))

    return convert(tree)


@settings_held()
def box(bounds: Mapping[sp.Symbol, tuple[object, object]]) -> Boolean:
    """The closed box with `lo <= x <= hi` for each `x: (lo, hi)`. An end may be None or infinite.

    >>> x, y = sp.symbols("x y")
    >>> box({x: (-1, 1), y: (0, None)})
    (x >= -1) & (y >= 0) & (x <= 1)
    """
    conditions = []
    for x, ends in _entries(bounds, "box", "{x: (lo, hi)}"):
        if not isinstance(ends, Sequence | np.ndarray | sp.Tuple) or np.shape(ends) != (2,):
            raise ModelError(f"box needs a pair (lo, hi) for {x}, not {ends!r}.")
        lo = None if ends[0] is None or ends[0] == -math.inf else symbolic(ends[0], f"The low end for {x}")
        hi = None if ends[1] is None or ends[1] == math.inf else symbolic(ends[1], f"The high end for {x}")
        if any(end is not None and not end.is_real for end in (lo, hi)):
            raise ModelError(f"box needs real ends for {x}, not {ends!r}.")
        if lo is not None and hi is not None and exact(hi - lo, f"The width for {x}") < 0:
            raise ModelError(f"box has lo > hi for {x}: ({ends[0]}, {ends[1]}). Give the low end first.")
        conditions += [x >= lo] if lo is not None else []
        conditions += [x <= hi] if hi is not None else []
    return strict(sp.And(*conditions))


@settings_held()
def ball(centre: Mapping[sp.Symbol, object], radius: object) -> Boolean:
    """The closed Euclidean ball in the named states. It is a cylinder along any others.

    >>> x, y = sp.symbols("x y")
    >>> ball({x: 1, y: 0}, 0.5)
    y**2 + (x - 1)**2 <= 1/4
    """
    length = symbolic(radius, "The radius")
    if not length.is_nonnegative:
        raise ModelError(f"The radius of a ball must be at least 0, not {radius}.")
    entries = _entries(centre, "ball", "{x: centre}")
    return strict(sp.Add(*((x - _real(c, f"The centre for {x}")) ** 2 for x, c in entries)) <= length**2)


@settings_held()
def point(values: Mapping[sp.Symbol, object]) -> Boolean:
    """The set where each named state has its value. Other states are free.

    >>> point({sp.Symbol("x"): -0.9})
    Eq(x, -9/10)
    """
    entries = _entries(values, "point", "{x: value}")
    return strict(sp.And(*(sp.Eq(x, _real(value, f"The value for {x}")) for x, value in entries)))


@settings_held()
def polytope(H: Any, h: Any, states: Any) -> Boolean:
    """The closed set H·x ≤ h, where x is the list `states`. An entry of h may be `math.inf`, for no limit.

    >>> x, y = sp.symbols("x y")
    >>> polytope([[1, 0.5], [-1, 0]], [1, 0], [x, y])
    (-x <= 0) & (x + y/2 <= 1)
    """
    xs = flattened(states, "states")
    if not xs or not all(isinstance(x, sp.Symbol) for x in xs) or len(set(xs)) < len(xs):
        raise ModelError(f"polytope needs a list of distinct SymPy symbols, such as system.states, not {states!r:.80}.")
    refuse_other_order(H, "H", xs, rows=False, columns=True)
    rows, limits = read_array(H, "H"), flattened(h, "h")
    rows = rows.reshape(-1, len(xs)) if rows.ndim < 2 and (len(xs) == 1 or rows.size == len(xs)) else rows
    if rows.shape != (len(limits), len(xs)):
        raise ModelError(
            f"H has the shape {rows.shape}, h has {len(limits)} entries and there are {len(xs)} states. Give a row of "
            "H for each entry of h, and a column for each state."
        )
    faces, symbols = [], list(map(_shielded, xs))
    for k, (row, limit) in enumerate(zip(rows, limits, strict=True)):
        if limit != math.inf:
            side = combination(row, symbols)
            faces.append(sp.Le(side, _real(limit, f"h[{k}]"), evaluate=side.is_number))
    return strict(sp.And(*faces))


def _real(value: object, what: str) -> sp.Expr:
    """SymPy would make an empty set of a real state's being complex, and square an imaginary centre away."""
    exact(value, what)
    return symbolic(value, what)


def _entries(mapping: object, name: str, shape: str) -> list[tuple[sp.Expr, object]]:
    if not isinstance(mapping, Mapping) or not mapping or not all(isinstance(x, sp.Expr) for x in mapping):
        raise ModelError(f"{name} takes a dictionary from SymPy symbols, {shape}, not {mapping!r}.")
    return [(_shielded(x), value) for x, value in mapping.items()]


def has_restricting_assumptions(x: sp.Symbol) -> bool:
    """Whether SymPy may decide a comparison from what the symbol was declared to be, as `x >= 0` if positive."""
    return not x.assumptions0.items() <= _OF_A_REAL.items()


def _shielded(x: sp.Expr) -> sp.Expr:
    symbols = [symbol for symbol in x.free_symbols if isinstance(symbol, sp.Symbol)]
    return substituted(x, {s: sp.UnevaluatedExpr(s) for s in filter(has_restricting_assumptions, symbols)})


@settings_held()
def read_set(
    condition: object, states: Sequence[sp.Symbol], what: str, rounded: list[str], noise: Sequence[sp.Symbol]
) -> Set:
    """A SymPy condition on the states as an exact tree."""
    if isinstance(condition, Atom | AllOf | AnyOf):
        return condition
    condition, states, noise = plain(condition), IndexedTuple.of(states), IndexedTuple.of(noise)
    if condition is sp.true or condition is sp.false:
        return AllOf() if condition else AnyOf()
    if isinstance(condition, bool):
        raise ModelError(
            f"{what} is Python's {condition}, which is what == and != give on SymPy expressions. Write those with "
            "sympy.Eq and sympy.Ne, all of space as sympy.true, and the empty set as sympy.false."
        )
    if not isinstance(condition, sp.Rel | BooleanFunction):
        raise ModelError(
            f"{what} is {condition!r}, which is not a condition on the states. Use box, ball, point, "
            "sympy.Eq or an inequality such as x**2 <= 1, and join them with &, | and ~."
        )
    if random := condition.atoms(RandomSymbol) | {w for w in condition.free_symbols if w in noise}:
        raise ModelError(f"{what} depends on the noise {min(random, key=str)}. A set may name only states.")
    refuse_strangers(condition, states, what, "is not a state")
    if isinstance(condition, sp.Rel):
        dummies = _dummies(len(states))
        hidden = {x: dummies[states.places[x]] for x in condition.free_symbols}
        shields = {sp.UnevaluatedExpr(x): dummy for x, dummy in hidden.items()}
        lhs, rhs = (substituted(as_expression(side, what), hidden | shields) for side in condition.args)

        def read(expr: sp.Expr, relation: Relation) -> Atom:
            try:
                return read_atom(expr, relation, dummies, what, rounded)
            except ModelError:
                # Again in the user's own symbols, for the message.
                return read_atom(
                    expr.xreplace({dummy: x for x, dummy in hidden.items()}), relation, states, what, rounded
                )

        if condition.rel_op in ("==", "!="):
            equal = _sign_set(lhs - rhs, "==", read)
            return equal if condition.rel_op == "==" else complement(equal)
        greater = lhs - rhs if condition.rel_op[0] == ">" else rhs - lhs
        return _sign_set(greater, ">=" if condition.rel_op[-1] == "=" else ">", read)
    if not isinstance(condition, sp.And | sp.Or | sp.Not):
        condition = condition.to_nnf(simplify=False)
        if not isinstance(condition, BooleanFunction) or isinstance(condition, sp.And | sp.Or):
            return read_set(condition, states, what, rounded, noise)
        raise ModelError(f"{what} uses {condition.func}. Join conditions with &, | and ~.")
    parts = tuple(read_set(part, states, what, rounded, noise) for part in condition.args)
    if isinstance(condition, sp.Not):
        return complement(parts[0])
    return AllOf(parts) if isinstance(condition, sp.And) else AnyOf(parts)


@lru_cache(maxsize=8)
def _dummies(count: int) -> IndexedTuple:
    """Stand-ins for the states, of which SymPy assumes nothing."""
    return IndexedTuple(sp.Dummy(f"x{k}") for k in range(count))


def refuse_strangers(expr: sp.Basic, known: Sequence[sp.Symbol], what: str, complaint: str) -> None:
    """Raises if the expression has a symbol that is not among the known ones."""
    for symbol in sorted(filterfalse(IndexedTuple.of(known).__contains__, expr.free_symbols), key=str):
        names = ", ".join(map(str, known))
        if any(str(symbol) == x.name for x in known):
            remedy = "Another symbol has that name but other assumptions: use one Symbol object throughout."
        else:
            remedy = "Substitute a number for it, or declare it in System's states or noise. "
            remedy += f"An unknown constant goes in parameters={{{symbol}: (lo, hi)}}. Declared: {names}."
        raise ModelError(f"{what} has the symbol {symbol}, which {complaint}. {remedy}")


def _sign_set(expr: sp.Expr, relation: Relation, read: Callable[[sp.Expr, Relation], Atom]) -> Set:
    """The set `expr relation 0`, where expr is a polynomial but for Abs, Max and Min."""
    kinks = (node for node in sp.preorder_traversal(expr) if isinstance(node, sp.Abs | sp.Max | sp.Min))
    kink = next((node for node in kinks if not node.is_number), None)
    if kink is None:
        return read(expr, relation)
    options = (kink.args[0], -kink.args[0]) if isinstance(kink, sp.Abs) else kink.args
    direction = -1 if isinstance(kink, sp.Min) else 1
    cases = [_sign_set(substituted(expr, {kink: option}), relation, read) for option in options]
    stand_in = sp.Dummy()
    slope = substituted(expr, {kink: stand_in}).diff(stand_in)
    if relation != "==" and slope.is_number:
        # Monotone in the kink, so no cut is needed: |x| <= 1 stays one interval.
        return (AnyOf if exact(slope, "A slope") * direction > 0 else AllOf)(tuple(cases))
    return AnyOf(
        tuple(
            AllOf((case, *(_sign_set(direction * (option - other), ">=", read) for other in options)))
            for option, case in zip(options, cases, strict=True)
        )
    )
