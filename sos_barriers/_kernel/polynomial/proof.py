"""A proof as plain data. Nothing in it is believed until `checker.check` accepts it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from flint import fmpq

from ..exact.polynomials import Picklable, Poly
from .templates.question import Question


@dataclass(frozen=True)
class SumOfSquares(Picklable):
    """factor(x) · Σ weight·q(u)², over the (weight, q) pairs in `squares`."""

    factor: Poly
    squares: tuple[tuple[fmpq, Poly], ...]


@dataclass(frozen=True)
class Witness(Picklable):
    """A Putinar identity, which shows that a condition's polynomial p is at least 0 on its piece.

    With x = centre + radius·u for each pair in `frame`, p is the sum of `sums`, of h(x)·λ(u) for each pair
    in `multiples`, and of a remainder that is plainly nonnegative.
    """

    condition: str
    frame: tuple[tuple[fmpq, fmpq], ...]
    sums: tuple[SumOfSquares, ...]
    multiples: tuple[tuple[Poly, Poly], ...] = ()

    @property
    def degree(self) -> int:
        """The highest degree of a square or a multiplier."""
        squares = [2 * q.total_degree() for part in self.sums for _, q in part.squares]
        return int(max([0, *squares, *(multiplier.total_degree() for _, multiplier in self.multiples)]))


@dataclass(frozen=True)
class Proof(Picklable):
    """A claimed bound, a value for each unknown, and a witness for each condition on a piece, in order.

    With no values it claims only the bound that needs no certificate. `version` is that of the file format
    whose rules it was made under. With groups, a polynomial's variables are the states that `scopes` lists for it.
    """

    question: Question
    bound: fmpq
    polynomials: Mapping[str, Poly]
    scalars: Mapping[str, fmpq]
    witnesses: tuple[Witness, ...]
    version: int = 2
    scopes: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
