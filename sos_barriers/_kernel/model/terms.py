"""What is not polynomial in the dynamics. Each such term is one more variable, defined from those before it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from flint import fmpq

from ..exact.intervals import Interval
from ..exact.polynomials import Poly, Portable
from ..exact.sets import AllOf, Set, atoms_of, complement, map_polynomials


@dataclass(frozen=True)
class Call(Portable):
    """One of the `FUNCTIONS` of the argument, or "power": the argument to an exponent that is negative or a fraction.

    A fractional power needs an argument of at least 0, as in SymPy.
    """

    function: str
    argument: Poly
    exponent: fmpq = field(default_factory=fmpq)


@dataclass(frozen=True)
class Maximum(Portable):
    options: tuple[Poly, ...]


@dataclass(frozen=True)
class Choice(Portable):
    """The value of the first branch whose guard holds. Only that value need be defined, and none is if none holds."""

    branches: tuple[tuple[Set, Poly], ...]

    @property
    def disjoint(self) -> list[tuple[Set, Poly]]:
        """The branches, each with the very set on which it is taken."""
        guards = [guard for guard, _ in self.branches]
        return [(AllOf((*map(complement, guards[:k]), guard)), value) for k, (guard, value) in enumerate(self.branches)]


@dataclass(frozen=True)
class Constant:
    """An irrational number."""

    enclosure: Interval


Term: TypeAlias = Call | Maximum | Choice | Constant


def map_term(term: Term, change: Callable[[Poly], Poly]) -> Term:
    match term:
        case Call():
            return replace(term, argument=change(term.argument))
        case Maximum(options):
            return Maximum(tuple(map(change, options)))
        case Choice(branches):
            return Choice(tuple((map_polynomials(guard, change), change(value)) for guard, value in branches))
    return term


def parts_of(term: Term) -> tuple[list[Poly], list[Poly]]:
    """The polynomials inside a function or a guard, and those that a branch merely passes on."""
    match term:
        case Call():
            return [term.argument], []
        case Maximum(options):
            return list(options), []
        case Choice(branches):
            return [atom.poly for guard, _ in branches for atom in atoms_of(guard)], [value for _, value in branches]
    return [], []
