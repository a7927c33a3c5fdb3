"""Reads what is not polynomial in the dynamics as the kernel's terms, and turns terms back into SymPy.

Each rewriting is an identity wherever its result is defined, and is undefined wherever the original is:

    Min(a, b)    −Max(−a, −b)                everywhere
    Abs(a)       Max(a, −a)                  everywhere
    sign(a)      a choice of 1, −1 and 0     everywhere
    cot(a)       cos(a)/sin(a)               everywhere
    re(x), im(x) x and 0, for a symbol       everywhere, since every variable is real
    b**e         see `_power`                but for b < 0 with a whole e that is not one of a few known values
    t − t, 0·t   a term that is 0            everywhere: that term is defined just where t is
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import chain, product
from typing import Any, TypeAlias

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.logic.boolalg import Boolean, BooleanFunction

from .._errors import ModelError
from .._kernel.exact.indexed import IndexedTuple
from .._kernel.exact.polynomials import Poly, variables_of
from .._kernel.exact.sets import AllOf, AnyOf, Atom, Set, complement
from .._kernel.model.functions import FUNCTIONS
from .._kernel.model.hazards import partial_terms
from .._kernel.model.limits import refuse_high_degree
from .._kernel.model.terms import Call, Choice, Constant, Maximum, Term
from .constants import constant_to_sympy, enclose
from .expressions import read_polynomial, to_sympy
from .numbers import exact, symbolic
from .substitution import built, substituted

_FUNCTIONS = {getattr(sp, name): name for name in FUNCTIONS}
_MAX_EXPONENTS = 256

# For a symbol, all its values if they are few and known, and otherwise none.
_Values: TypeAlias = Callable[[sp.Symbol], Sequence[sp.Expr]]


def read_terms(
    expressions: Sequence[sp.Expr],
    symbols: Sequence[sp.Symbol],
    labels: Sequence[str],
    notes: list[str],
    values: _Values,
) -> tuple[tuple[Poly, ...], tuple[Term, ...]]:
    """Each expression as a polynomial in the symbols and then the terms, and those terms."""
    respelt = cache(partial(_respelt, values=values))
    found: dict[sp.Basic, str] = {}
    for expr, label in zip(expressions, labels, strict=True):
        _find_terms(expr, label, found, respelt)
    cancelled: set[int] = set()

    def read(label: str, expr: sp.Expr, minus: sp.Expr = sp.S.Zero) -> Poly:
        poly = read_polynomial(expr, generators, label)
        poly = poly - read_polynomial(minus, generators, label) if minus is not sp.S.Zero else poly
        refuse_high_degree(poly, label)
        if outermost := [generators.places[node] for node in (*_outermost(expr), *_outermost(minus))]:
            for index in sorted(set(outermost) - set(variables_of(poly))):
                cancelled.add(index)
                if (keeper := sp.Tuple(generators[index])) in generators:
                    poly += poly.context().gen(generators.places[keeper])
        return poly

    def read_all() -> tuple[tuple[Poly, ...], tuple[Term, ...]]:
        terms = tuple(_term(node, partial(read, label), label, notes, respelt) for node, label in found.items())
        return tuple(map(read, labels, expressions)), terms

    generators = IndexedTuple((*symbols, *found))
    step, terms = read_all()
    if not cancelled or not (kept := {generators[k] for k in cancelled & partial_terms(terms, len(symbols))}):
        return step, terms
    # A term that may be undefined has cancelled. Tuple(term) stands for the 0 that keeps it in the polynomial.
    found = {key: label for node, label in found.items() for key in (node, sp.Tuple(node))[: 1 + (node in kept)]}
    generators = IndexedTuple((*symbols, *found))
    return read_all()


def _outermost(node: sp.Basic) -> list[sp.Expr]:
    """The parts that are not polynomial, and are not inside another such."""
    if node.is_Symbol or node.is_Rational:
        return []
    is_natural_power = node.is_Pow and node.exp.is_Integer and node.exp >= 0
    if not isinstance(node, sp.Expr) or node.is_Add or node.is_Mul or is_natural_power:
        return [inner for part in node.args for inner in _outermost(part)]
    return [node]


def _find_terms(expr: sp.Basic, label: str, found: dict[sp.Basic, str], respelt: Callable[..., Any]) -> None:
    """Notes each part that is not polynomial, after the parts inside it."""
    for node in _outermost(expr):
        if node not in found:
            for part in () if node.is_number else node.args if respelt(node) is None else chain(*respelt(node)):
                _find_terms(part, label, found, respelt)
            found[node] = label


def _respelt(node: sp.Expr, values: _Values) -> list[tuple[sp.Expr, Boolean]] | None:
    """The same as (value, guard) branches in functions that have a kind of term. SymPy brings in some of these."""
    if node.is_Pow and not node.exp.is_Rational:
        return _power(node.base, node.exp, values)
    if node.func is sp.Min:
        return [(-sp.Max(*(-option for option in node.args), evaluate=False), sp.true)]
    if isinstance(node, sp.cot):  # From tan(x + pi/2).
        cos, sin = (f(node.args[0], evaluate=False) for f in (sp.cos, sp.sin))
        return [(cos / sin, sp.true)]
    if isinstance(node, sp.re | sp.im) and node.args[0].is_Symbol:  # From Abs(exp(x)), or real_root.
        return [(node.args[0] if isinstance(node, sp.re) else sp.S.Zero, sp.true)]
    return None


def _power(b: sp.Expr, e: sp.Expr, values: _Values) -> list[tuple[sp.Expr, Boolean]]:
    """b**e is exp(e·log b) for b > 0, and ±exp(e·log −b) for b < 0 and a whole e. 0**e is 0 for e > 0, and 1 for e = 0.

    Whole values of e are known only if its symbols have few values. Anywhere else the result is undefined.
    """

    def positive(base: sp.Expr) -> sp.Expr:
        if base.is_number:
            return sp.exp(e * sp.log(base), evaluate=False)
        return sp.exp(sp.Mul(e, sp.log(base, evaluate=False), evaluate=False), evaluate=False)

    def test(relation: Any, left: sp.Expr, right: Any = 0) -> Boolean:
        return relation(left, right, evaluate=False)

    def joined(kind: Any, *parts: Boolean) -> Boolean:
        return kind(*parts, evaluate=False)

    if b.is_number and b.is_positive:
        return [(positive(b), sp.true)]
    symbols = sorted(e.free_symbols, key=sp.default_sort_key)
    lists = list(map(values, symbols))
    rows = product(*lists) if math.prod(map(len, lists)) <= _MAX_EXPONENTS else ()
    exponents = {substituted(e, dict(zip(symbols, row, strict=True))) for row in rows}
    branches = [] if b.is_number else [(positive(b), test(sp.Gt, b))]
    for parity in () if b.is_zero else (0, 1):
        if whole := [test(sp.Eq, e, k) for k in sorted(k for k in exponents if k.is_Integer and k % 2 == parity)]:
            branches.append(((-1) ** parity * positive(-b), joined(sp.And, test(sp.Lt, b), joined(sp.Or, *whole))))
    for value, relation in (sp.S.Zero, sp.Gt), (sp.S.One, sp.Eq):
        branches.append((value, joined(sp.And, test(sp.Eq, b), test(relation, e))))
    # Where no branch above holds, b ≤ 0 and this one is undefined.
    return branches if b.is_number else [*branches, (positive(b), sp.true)]


def _term(node: sp.Basic, read: Callable[..., Poly], label: str, notes: list[str], respelt: Callable[..., Any]) -> Term:
    if isinstance(node, sp.Tuple):
        p = read(node[0])
        return Choice(((Atom(p, ">="), 0 * p), (AllOf(), 0 * p)))
    if node.is_number:
        return Constant(enclose(node, f"A constant in {label[0].lower()}{label[1:]}", notes))
    if (branches := node.args if node.func is sp.Piecewise else respelt(node)) is not None:
        return Choice(tuple((_guard(guard, read, label), read(value)) for value, guard in branches))
    if node.is_Pow:
        return Call("power", read(node.base), exact(node.exp, "An exponent"))
    if node.func in _FUNCTIONS and len(node.args) == 1:
        return Call(_FUNCTIONS[node.func], read(node.args[0]))
    if node.func is sp.Max:
        return Maximum(tuple(map(read, node.args)))
    if node.func is sp.Abs:
        return Maximum((read(node.args[0]), -read(node.args[0])))
    if node.func is sp.sign:
        p = read(node.args[0])
        return Choice(((Atom(p, ">"), 0 * p + 1), (Atom(-p, ">"), 0 * p - 1), (AllOf(), 0 * p)))
    raise ModelError(
        f"{label} uses {node}, which is not supported. Write it with polynomials, quotients, roots, Piecewise, "
        f"Min, Max, Abs, sign, {', '.join(FUNCTIONS)}."
    )


def _guard(condition: Boolean, read: Callable[..., Poly], label: str) -> Set:
    if condition is sp.true or condition is sp.false:
        return AllOf() if condition else AnyOf()
    if isinstance(condition, sp.Rel) and all(isinstance(side, sp.Expr) for side in condition.args):
        p = read(condition.lhs, condition.rhs)
        if condition.rel_op in ("==", "!="):
            return Atom(p, "==") if condition.rel_op == "==" else complement(Atom(p, "=="))
        return Atom(p if condition.rel_op[0] == ">" else -p, ">=" if condition.rel_op[-1] == "=" else ">")
    if not isinstance(condition, BooleanFunction):
        raise ModelError(
            f"{label} has the guard {condition}. Write a guard with inequalities, such as {condition} > 0."
        )
    parts = tuple(_guard(part, read, label) for part in condition.args)
    match condition:
        case sp.And():
            return AllOf(parts)
        case sp.Or():
            return AnyOf(parts)
        case sp.Not():
            return complement(parts[0])
        case sp.ITE():  # SymPy's own form of a guard that holds a Piecewise.
            return AnyOf((AllOf(parts[:2]), AllOf((complement(parts[0]), parts[2]))))
        case sp.Implies():
            return AnyOf((complement(parts[0]), parts[1]))
    raise ModelError(f"{label} has a guard that uses {condition.func}. Join inequalities with &, | and ~.")


def terms_to_sympy(terms: Sequence[Term], symbols: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """An expression for each variable: the symbols, and then the terms."""
    known: list[sp.Expr] = [*symbols, *[sp.S.Zero] * len(terms)]

    def guard(tree: Set) -> Boolean:
        if isinstance(tree, Atom):
            return sp.Rel(to_sympy(tree.poly, known), 0, tree.relation)
        return (sp.And if isinstance(tree, AllOf) else sp.Or)(*map(guard, tree.parts))

    for index, term in enumerate(terms, len(symbols)):
        match term:
            case Call("power", argument, exponent):
                known[index] = to_sympy(argument, known) ** symbolic(exponent, "An exponent")
            case Call(function, argument):
                known[index] = built(getattr(sp, function), to_sympy(argument, known))
            case Maximum(options):
                known[index] = sp.Max(*(to_sympy(option, known) for option in options), evaluate=False)
            case Choice(branches):
                pairs = (built(ExprCondPair, to_sympy(value, known), guard(tree)) for tree, value in branches)
                known[index] = built(sp.Piecewise, *pairs)
            case Constant(enclosure):
                known[index] = constant_to_sympy(enclosure)
    return known
