"""Users' SymPy expressions, checked and read as exact polynomials."""

import math
from collections.abc import Sequence

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.logic.boolalg import Boolean
from sympy.stats.rv import RandomSymbol

from .._errors import ModelError
from .._kernel.exact.indexed import IndexedTuple
from .._kernel.exact.polynomials import Poly, ring, sparse_terms, variables_of
from .._kernel.model.limits import MAX_DEGREE, MAX_TERMS
from .numbers import exact, without_floats

# These mean the same of a random variable as of a symbol that stands for it.
_POINTWISE = (sp.Function, sp.Max, sp.Min, ExprCondPair, Boolean)


def as_expression(value: object, what: str) -> sp.Expr:
    """A SymPy expression with no floats in it. Text is refused, since SymPy would run it."""
    if isinstance(value, sp.Poly):
        value = value.as_expr()
    if isinstance(value, str):
        raise ModelError(f"{what} is the text {value!r}. Write it with SymPy symbols.")
    if isinstance(value, bool):
        raise ModelError(f"{what} is Python's {value}, which is what == and != give on SymPy expressions.")
    if not isinstance(value, sp.Basic):
        number = exact(value, what)
        return sp.Rational(int(number.p), int(number.q))
    if not isinstance(value, sp.Expr) or value.is_Matrix:
        raise ModelError(f"{what} is {value}, which is not a scalar expression. Give a polynomial.")
    if not _is_finite(value):
        raise ModelError(f"{what} holds NaN or infinity: {value}. Use finite numbers.")
    refuse_functions_of_noise(value, what)
    return without_floats(value)


def _is_finite(node: sp.Basic) -> bool:
    """A random variable's law may well hold infinity, as an end of its support."""
    if isinstance(node, RandomSymbol):
        return True
    return node not in (sp.nan, sp.oo, -sp.oo, sp.zoo) and all(map(_is_finite, node.args))


def refuse_functions_of_noise(node: sp.Basic, what: str) -> None:
    """These could vanish unseen once a plain symbol stands for the noise: SymPy's Expectation(w) becomes w."""
    if node.is_Add or node.is_Mul or node.is_Pow or isinstance(node, _POINTWISE):
        for arg in node.args:
            refuse_functions_of_noise(arg, what)
    elif node.has(RandomSymbol) and not isinstance(node, RandomSymbol | sp.Indexed):
        raise ModelError(
            f"{what} is not a polynomial, because of {node}. Approximate that term by one, or, for a mean, "
            "use sos_barriers.expectation."
        )


def read_polynomial(expr: sp.Expr, generators: Sequence[sp.Expr], what: str, rounded: list[str] | None = None) -> Poly:
    """A SymPy expression as a polynomial in the generators, which the caller has seen to be all its symbols."""
    polynomials = ring(len(generators))
    places = IndexedTuple.of(generators).places

    def walk(node: sp.Expr) -> Poly:
        if node in places:
            return polynomials.gen(places[node])
        if node.is_Add:
            return sum(map(walk, node.args))
        if node.is_Mul:
            return math.prod(map(walk, node.args))
        if node.is_Pow and node.exp.is_Integer and node.exp >= 0:
            base, power = walk(node.base), int(node.exp)
            degree = power * max(int(base.total_degree()), 0)
            if (
                degree > MAX_DEGREE
                or min(math.comb(len(base) + power, power), math.comb(len(variables_of(base)) + degree, degree))
                > MAX_TERMS
            ):
                raise ModelError(f"{what} holds {node}, which is too large to expand. Lower the power.")
            return base**power
        if node.is_number:
            return polynomials.constant(exact(node, f"A constant in {what[0].lower()}{what[1:]}", rounded))
        raise ModelError(
            f"{what} is not a polynomial, because of {node}. Approximate that term by one, or, in an inequality, "
            "multiply out or square both sides."
        )

    return walk(expr)


def to_sympy(poly: Poly, symbols: Sequence[sp.Expr]) -> sp.Expr:
    return sp.Add(
        *(
            sp.Mul(sp.Rational(int(c.p), int(c.q)), *(symbols[index] ** k for index, k in powers.items()))
            for c, powers in sparse_terms(poly)
        )
    )
