"""Exact arithmetic for choosing the starts of simulations: signs, short decimals, roots and linear equations."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import TypeAlias

import sympy as sp
from flint import fmpq, fmpq_mat, fmpq_poly

from .._errors import ModelError
from .._kernel.exact.numbers import from_float
from .._kernel.exact.polynomials import Poly, sparse_terms, terms_of
from .._kernel.exact.precision import PROCESS_SETTINGS
from .._kernel.exact.sets import AllOf, Atom, Set

Point: TypeAlias = tuple[fmpq, ...]


def rational(number: sp.Expr) -> fmpq:
    """A real constant, to fifty digits if it is irrational."""
    with PROCESS_SETTINGS:  # SymPy changes mpmath's precision while it works.
        value = number if number.is_Rational else number.evalf(50)
    if not (value.is_Rational or value.is_Float):
        raise ModelError(f"The constant {number} is not a real number. Give a finite real number.")
    value = sp.Rational(value)
    return fmpq(int(value.p), int(value.q))


@lru_cache(maxsize=2**14)
def _terms(atom: Atom) -> list[tuple[fmpq, dict[int, int]]]:
    return sparse_terms(atom.poly)


def sign_at(atom: Atom, state: Sequence[fmpq]) -> int:
    """The sign of the atom's polynomial, summed over its monomials. FLINT's call takes time for every variable."""
    value = sum(c * math.prod(state[i] ** k for i, k in powers.items()) for c, powers in _terms(atom))
    return (value > 0) - (value < 0)


def holds(tree: Set, state: Sequence[fmpq]) -> bool:
    if isinstance(tree, Atom):
        return sign_at(tree, state) in {">=": (0, 1), ">": (1,), "==": (0,)}[tree.relation]
    return (all if isinstance(tree, AllOf) else any)(holds(part, state) for part in tree.parts)


def short_decimal(value: fmpq, tolerance: fmpq) -> fmpq:
    """The decimal with the fewest digits within `tolerance` of the value."""
    if abs(value) <= tolerance:
        return fmpq(0)
    if not tolerance:
        return value
    unit = fmpq(10) ** math.ceil(math.log10(abs(int(value.p))) - math.log10(int(value.q)))
    while abs((rounded := (value / unit + fmpq(1, 2)).floor() * unit) - value) > tolerance:
        unit /= 10
    return rounded


def describe_state(state: Mapping[sp.Symbol, float]) -> str:
    """The state in a few words: beyond six values, the first two and the last."""
    parts = [f"{x} = {value:.15g}" for x, value in state.items()]
    return ", ".join(parts) if len(parts) <= 6 else f"{parts[0]}, {parts[1]}, …, {parts[-1]}"


def along_axis(poly: Poly, axis: int) -> fmpq_poly:
    """The polynomial with every other variable set to zero."""
    terms = {powers[axis]: c for powers, c in terms_of(poly).items() if powers[axis] == sum(powers)}
    return fmpq_poly([terms.get(power, 0) for power in range(max(terms, default=0) + 1)])


def real_roots(poly: fmpq_poly) -> dict[fmpq, bool]:
    """Each real root, and whether it is exact. An irrational one is rounded."""
    roots = {}
    for factor, _ in poly.factor()[1]:
        degree = factor.degree()
        mean = -factor[degree - 1] / (degree * factor[degree])
        if degree == 1:
            roots[mean] = True
            continue
        # Measured from their mean, close roots far from zero stay apart in floats.
        for root, _ in factor(fmpq_poly([mean, 1])).complex_roots():
            if root.imag == 0:
                roots[mean + from_float(float(root.real))] = False
    return roots


def root_distances(polys: Iterable[Poly], axis: int) -> list[float]:
    """How far from the origin, along one axis, the polynomials have complex roots. Sorted, without zeros."""
    roots = (root for poly in polys for root, _ in along_axis(poly, axis).complex_roots())
    return sorted(distance for root in roots if 0 < (distance := float(abs(root))) < math.inf)


def solve_linear(rows: Sequence[Sequence[fmpq]]) -> list[fmpq]:
    """A solution of a·x = b, from the rows (*a, b). Free unknowns are zero. Contradictions are ignored."""
    count = len(rows[0]) - 1
    solution = [fmpq(0)] * count
    for row in fmpq_mat([list(row) for row in rows]).rref()[0].tolist():
        pivot = next((column for column in range(count) if row[column]), None)
        if pivot is not None:
            solution[pivot] = row[count]
    return solution
