"""Exact polynomials: python-flint's type, and its conversion to and from SymPy."""

import copyreg
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx
from sympy.stats.rv import RandomSymbol

from .._errors import ModelError
from .numbers import exact, without_floats

Poly: TypeAlias = fmpq_mpoly
Powers: TypeAlias = tuple[int, ...]

MAX_DEGREE = 1000
MAX_TERMS = 1_000_000
# For dynamics and sets, which are analysed before the size of any program is known.
MAX_MODEL_DEGREE = 100


def ring(count: int) -> fmpq_mpoly_ctx:
    """Polynomials in `count` unnamed variables, with terms of higher degree first."""
    return fmpq_mpoly_ctx.get(("x", count), "deglex")


def from_terms(count: int, terms: Mapping[Powers, fmpq]) -> Poly:
    return ring(count).from_dict(terms)


def terms_of(poly: Poly) -> dict[Powers, fmpq]:
    return {tuple(map(int, powers)): coefficient for powers, coefficient in poly.terms()}


# Specifications and certificates hold polynomials, and must pickle.
copyreg.pickle(fmpq_mpoly, lambda poly: (from_terms, (poly.context().nvars(), terms_of(poly))))


def variables_of(poly: Poly) -> list[int]:
    return [index for index, degree in enumerate(poly.degrees()) if degree > 0]


def constant_term(poly: Poly) -> fmpq:
    return poly[(0,) * poly.context().nvars()]


def by_powers(poly: Poly, variable: int) -> list[Poly]:
    """The coefficients of 1, x, x², ... for one variable x, as polynomials in the others."""
    x = poly.context().gen(variable)
    parts = []
    while poly:
        poly, part = divmod(poly, x)
        parts.append(part)
    return parts


def replace_powers(poly: Poly, variable: int, image: Callable[[int], Poly]) -> Poly:
    """The polynomial with each power x**k of one variable replaced by image(k)."""
    total = poly.context().constant(0)
    for power, part in enumerate(by_powers(poly, variable)):
        if part:
            total += part * image(power)
    return total


def rescaled(poly: Poly, frame: Sequence[tuple[fmpq, fmpq]]) -> Poly:
    """p(centre + radius·u) as a polynomial in u, given a (centre, radius) pair for each variable."""
    us = poly.context().gens()
    return poly.compose(*(centre + radius * u for (centre, radius), u in zip(frame, us, strict=True)))


def as_expression(value: object, what: str) -> sp.Expr:
    """A SymPy expression with no floats in it. Text is refused, since SymPy would run it."""
    if isinstance(value, sp.Poly):
        value = value.as_expr()
    if isinstance(value, str):
        raise ModelError(f"{what} is the text {value!r}. Write it with SymPy symbols.")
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
    if node.is_Add or node.is_Mul or node.is_Pow:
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
    known = dict(zip(generators, polynomials.gens(), strict=True))

    def walk(node: sp.Expr) -> Poly:
        if node in known:
            return known[node]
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


def refuse_high_degree(poly: Poly, what: str) -> None:
    if poly.total_degree() > MAX_MODEL_DEGREE:
        raise ModelError(f"{what} has degree {poly.total_degree()}. Lower it to {MAX_MODEL_DEGREE} at most.")


def to_sympy(poly: Poly, symbols: Sequence[sp.Expr]) -> sp.Expr:
    return sp.Add(
        *(
            sp.Mul(sp.Rational(int(c.p), int(c.q)), *(s**k for s, k in zip(symbols, powers, strict=True) if k))
            for powers, c in terms_of(poly).items()
        )
    )
