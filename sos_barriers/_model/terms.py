"""What is not polynomial in the dynamics. Each such term is one more variable, defined from those before it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.logic.boolalg import Boolean, BooleanFunction

from .._errors import ModelError
from .._kernel.exact.indexed import IndexedTuple
from .._kernel.exact.polynomials import Poly
from .._kernel.exact.sets import AllOf, AnyOf, Atom, Set, complement
from .._kernel.model.limits import refuse_high_degree
from .._kernel.model.terms import Call, Choice, Constant, Maximum, Term
from .constants import constant_to_sympy, enclose
from .expressions import read_polynomial, to_sympy
from .numbers import exact, symbolic
from .substitution import built

FUNCTIONS = {f.__name__: f for f in (sp.sin, sp.cos, sp.tan, sp.atan, sp.exp, sp.log, sp.tanh)}


def read_terms(
    expressions: Sequence[sp.Expr], symbols: Sequence[sp.Symbol], labels: Sequence[str], notes: list[str]
) -> tuple[tuple[Poly, ...], tuple[Term, ...]]:
    """Each expression as a polynomial in the symbols and then the terms, and those terms."""
    found: dict[sp.Expr, str] = {}
    for expr, label in zip(expressions, labels, strict=True):
        _find_terms(expr, label, found)
    generators = IndexedTuple((*symbols, *found))

    def read(label: str, expr: sp.Expr) -> Poly:
        poly = read_polynomial(expr, generators, label)
        refuse_high_degree(poly, label)
        return poly

    terms = tuple(_term(node, partial(read, label), label, notes) for node, label in found.items())
    return tuple(map(read, labels, expressions)), terms


def _find_terms(node: sp.Basic, label: str, found: dict[sp.Expr, str]) -> None:
    """Notes each part that is not polynomial, after the parts inside it."""
    if node.is_Symbol or node.is_Rational or node in found:
        return
    if not isinstance(node, sp.Expr) or node.is_Add or node.is_Mul or (node.is_Pow and _is_natural(node.exp)):
        for part in node.args:
            _find_terms(part, label, found)
        return
    if not node.is_number:
        for part in node.args if (respelt := _respelt(node)) is None else [respelt]:
            _find_terms(part, label, found)
    found[node] = label


def _is_natural(exponent: sp.Expr) -> bool:
    return bool(exponent.is_Integer and exponent >= 0)


def _respelt(node: sp.Expr) -> sp.Expr | None:
    """The same in terms of functions that have a kind of term. SymPy brings in some of these by itself."""
    if node.func is sp.Min:
        return -sp.Max(*(-option for option in node.args), evaluate=False)
    if node.is_Pow and not node.exp.is_Rational:
        return sp.exp(node.exp * sp.log(node.base), evaluate=False)
    if isinstance(node, sp.cot):  # From tan(x + pi/2).
        return sp.cos(node.args[0]) / sp.sin(node.args[0])
    if isinstance(node, sp.re | sp.im) and node.args[0].is_Symbol:  # From Abs(exp(x)), or real_root.
        return node.args[0] if isinstance(node, sp.re) else sp.S.Zero
    return None


def _term(node: sp.Expr, read: Callable[[sp.Expr], Poly], label: str, notes: list[str]) -> Term:
    if node.is_number:
        return Constant(enclose(node, f"A constant in {label[0].lower()}{label[1:]}", notes))
    if (respelt := _respelt(node)) is not None:
        return Choice(((AllOf(), read(respelt)),))
    if node.is_Pow:
        return Call("power", read(node.base), exact(node.exp, "An exponent"))
    if node.func in FUNCTIONS.values() and len(node.args) == 1:
        return Call(node.func.__name__, read(node.args[0]))
    if node.func is sp.Max:
        return Maximum(tuple(map(read, node.args)))
    if node.func is sp.Abs:
        return Maximum((read(node.args[0]), -read(node.args[0])))
    if node.func is sp.sign:
        p = read(node.args[0])
        return Choice(((Atom(p, ">"), 0 * p + 1), (Atom(-p, ">"), 0 * p - 1), (AllOf(), 0 * p)))
    if node.func is sp.Piecewise:
        return Choice(tuple((_guard(guard, read, label), read(value)) for value, guard in node.args))
    raise ModelError(
        f"{label} uses {node}, which is not supported. Write it with polynomials, quotients, roots, Piecewise, "
        f"Min, Max, Abs, sign, {', '.join(FUNCTIONS)}."
    )


def _guard(condition: Boolean, read: Callable[[sp.Expr], Poly], label: str) -> Set:
    if condition is sp.true or condition is sp.false:
        return AllOf() if condition else AnyOf()
    if isinstance(condition, sp.Rel) and all(isinstance(side, sp.Expr) for side in condition.args):
        p = read(condition.lhs) - read(condition.rhs)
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
                known[index] = built(FUNCTIONS[function], to_sympy(argument, known))
            case Maximum(options):
                known[index] = sp.Max(*(to_sympy(option, known) for option in options), evaluate=False)
            case Choice(branches):
                pairs = (built(ExprCondPair, to_sympy(value, known), guard(tree)) for tree, value in branches)
                known[index] = built(sp.Piecewise, *pairs)
            case Constant(enclosure):
                known[index] = constant_to_sympy(enclosure)
    return known
