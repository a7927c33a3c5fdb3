"""Where the step may have no value: at a pole, a root or a logarithm of a negative number, or a choice with no branch.

A polynomial is defined where each term that it names is, whatever is then done with the value. So no clip, bounded
function or zero factor hides an undefined term. Only a branch that is not taken need not be defined.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from ..deadline import heed
from ..exact.polynomials import Picklable, Poly, by_powers, ring, variables_of
from ..exact.sets import AllOf, AnyOf, Set, atoms_of, map_polynomials
from .terms import Term

# A term that is evaluated on a set with more atoms counts as evaluated everywhere.
_MAX_ATOMS = 400


@dataclass(frozen=True)
class Hazard(Picklable):
    """The term that is variable `index` has no value on `failure`, and is evaluated only on `evaluated`.

    Wherever the step is undefined, the first term to fail has a hazard whose two sets both hold the point, for any
    values of the undefined terms. At a pole, the polynomial `isolated` has one of countably many values.
    """

    index: int
    failure: Set
    evaluated: Set
    reason: str
    isolated: Poly | None

    @property
    def where(self) -> Set:
        return AllOf((self.failure, self.evaluated))

    @property
    def polys(self) -> list[Poly]:
        return [atom.poly for atom in atoms_of(self.where)]

    def mapped(self, change: Callable[[Poly], Poly]) -> Hazard:
        failure, evaluated = (map_polynomials(tree, change) for tree in (self.failure, self.evaluated))
        isolated = None if self.isolated is None else change(self.isolated)
        return replace(self, failure=failure, evaluated=evaluated, isolated=isolated)

    def is_null(self, diffuse: Collection[int], reads: Callable[[Poly], set[int]]) -> bool:
        """Whether it has probability 0, if each `diffuse` variable has a density given all the others that it reads.

        That is so if `isolated` is a polynomial in one of them, with a number as its leading coefficient.
        """
        if self.isolated is None:
            return False
        for k in set(diffuse) & set(variables_of(self.isolated)):
            coefficients = by_powers(self.isolated, k)
            if coefficients[-1].is_constant() and not any(k in reads(c) for c in coefficients):
                return True
        return False


def partial_terms(terms: Sequence[Term], first: int) -> set[int]:
    """The variables of the terms that are not evidently defined everywhere. The first term is variable `first`."""
    found: set[int] = set()
    for index, term in enumerate(terms, first):
        if term.failures(ring(first + len(terms)).gen(index)) or (found and not found.isdisjoint(named_by(term.polys))):
            found.add(index)
    return found


def named_by(polys: Iterable[Poly]) -> set[int]:
    return {index for poly in polys for index in variables_of(poly)}


def hazards_of(terms: Sequence[Term], first: int, evaluated: Iterable[int]) -> list[Hazard]:
    """The hazards of evaluating these variables, inner terms first."""
    partial, found = partial_terms(terms, first), list[Hazard]()
    places: dict[int, list[Set]] = {index: [AllOf()] for index in partial.intersection(evaluated)}

    def is_total(tree: Set) -> bool:
        return partial.isdisjoint(named_by(atom.poly for atom in atoms_of(tree)))

    for index in sorted(partial, reverse=True):
        if index in places:
            heed()
            term, where = terms[index - first], AnyOf(tuple(dict.fromkeys(places[index])))
            own = AllOf() if AllOf() in where.parts or len(atoms_of(where)) > _MAX_ATOMS else where
            failures = term.failures(ring(first + len(terms)).gen(index))
            found[:0] = [Hazard(index, failure, own, reason, term.isolated(failure)) for failure, reason in failures]
            for within, poly in term.evaluates(is_total):
                for inner in partial.intersection(variables_of(poly)):
                    places.setdefault(inner, []).append(own if within == AllOf() else AllOf((own, within)))
    return found
