"""Exact polynomials: python-flint's type, its terms, and changes of its variables."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self, TypeAlias

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from ..deadline import heed

Poly: TypeAlias = fmpq_mpoly
Powers: TypeAlias = tuple[int, ...]


@cache
def ring(count: int) -> fmpq_mpoly_ctx:
    """Polynomials in `count` unnamed variables, with terms of higher degree first."""
    return fmpq_mpoly_ctx.get(("x", count), "deglex")


def from_terms(count: int, terms: Mapping[Powers, fmpq]) -> Poly:
    return ring(count).from_dict(terms)


def terms_of(poly: Poly) -> dict[Powers, fmpq]:
    heed()
    return {tuple(map(int, powers)): coefficient for powers, coefficient in poly.terms()}


class Picklable:
    """Lets an object that holds polynomials, also inside tuples, lists and dictionaries, be pickled and copied.

    FLINT's own cannot be, and teaching `copyreg` about them would change how a user's polynomials behave.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {name: _packed(value) for name, value in vars(self).items()}

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


@dataclass(frozen=True)
class _Packed:
    """Goes into a pickle, or a deep copy, and comes out as the polynomial."""

    poly: Poly

    def __reduce__(self) -> tuple[Any, ...]:
        return from_terms, (self.poly.context().nvars(), terms_of(self.poly))


def _packed(value: Any) -> Any:
    if isinstance(value, fmpq_mpoly):
        return _Packed(value)
    if type(value) in (tuple, list):
        return type(value)(map(_packed, value))
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(_packed, value))
    return {key: _packed(item) for key, item in value.items()} if type(value) is dict else value


def variables_of(poly: Poly) -> list[int]:
    heed()
    if poly.context().nvars() > 16 * (len(poly) + 1):
        # FLINT lists a degree for every variable of the ring, but prints only those that occur.
        return sorted(set(map(int, re.findall(r"x(\d+)", str(poly)))))
    return [index for index, degree in enumerate(poly.degrees()) if degree > 0]


def gathered(poly: Poly, variables: Sequence[int]) -> Poly:
    """The polynomial in a ring of just these variables, among which are all of its own."""
    if len(variables) == poly.context().nvars():
        # Given the ring that it is in already, FLINT's projection ignores the mapping.
        return scattered(poly, sorted(range(len(variables)), key=variables.__getitem__), len(variables))
    return poly.project_to_context(ring(len(variables)), {index: place for place, index in enumerate(variables)})


def scattered(poly: Poly, places: Sequence[int], count: int) -> Poly:
    """The polynomial in a ring of `count` variables, where its own have the given places."""
    return poly.compose(*map(ring(count).gen, places), ctx=ring(count))


def sparse_terms(poly: Poly) -> list[tuple[fmpq, dict[int, int]]]:
    """Each coefficient, with the power of each variable that its term has."""
    named = variables_of(poly) or [0]
    terms = terms_of(gathered(poly, named)).items()
    return [(c, {index: k for index, k in zip(named, powers, strict=True) if k}) for powers, c in terms]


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
