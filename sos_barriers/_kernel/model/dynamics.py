"""A system in exact form."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from ..._model.chosen import Chosen
from ..exact.numbered import Numbered
from ..exact.polynomials import Poly, Portable, sparse_terms, variables_of
from .expectation import Source, noise_symbols
from .terms import Term, parts_of


@dataclass(frozen=True, eq=False)
class Dynamics(Portable):
    """Each component of `step` is a polynomial in the `symbols` and then the `terms`.

    `expressions` is the same step as it was written, in the `symbols`. Proofs never read it, and estimates do.
    """

    states: tuple[sp.Symbol, ...]
    inputs: tuple[Chosen, ...]
    disturbances: tuple[Chosen, ...]
    sources: tuple[Source, ...]
    terms: tuple[Term, ...]
    step: tuple[Poly, ...]
    expressions: tuple[sp.Expr, ...]
    rounded: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return len(self.states)

    @cached_property
    def symbols(self) -> Numbered:
        """The states, the inputs, the disturbances and the noise."""
        chosen = (c.symbol for c in (*self.inputs, *self.disturbances))
        return Numbered((*self.states, *chosen, *noise_symbols(self.sources)))

    @property
    def is_polynomial(self) -> bool:
        """Whether the step is a polynomial in the states and the noise alone."""
        return not (self.terms or self.inputs or self.disturbances)

    @cached_property
    def degree(self) -> int:
        """The degree of the step in all but the noise."""
        noise = range(len(self.symbols) - len(noise_symbols(self.sources)), len(self.symbols))
        monomials = (powers for f in self.step for _, powers in sparse_terms(f))
        return max((sum(k for index, k in powers.items() if index not in noise) for powers in monomials), default=0)

    def reads(self, poly: Poly) -> set[int]:
        """The variables that a polynomial names, itself or through its terms."""
        named = variables_of(poly)
        return set(named).union(*(self._term_reads[k - len(self.symbols)] for k in named if k >= len(self.symbols)))

    @cached_property
    def _term_reads(self) -> list[set[int]]:
        found: list[set[int]] = []
        for inside, passed in map(parts_of, self.terms):
            named = {k for poly in (*inside, *passed) for k in variables_of(poly)}
            found.append(named.union(*(found[k - len(self.symbols)] for k in named if k >= len(self.symbols))))
        return found

    @property
    def assumptions(self) -> tuple[str, ...]:
        laws = (f"Noise {source.name}: {note}" for source in self.sources for note in source.law.assumptions)
        return (*self.rounded, *laws)
