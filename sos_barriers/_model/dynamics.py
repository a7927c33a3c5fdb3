"""A system in exact form."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from .._exact.intervals import Box, hull
from .._exact.polynomials import Poly, ring, terms_of, variables_of
from .chosen import Chosen
from .expectation import Source, average, noise_symbols
from .terms import Term, parts_of


@dataclass(frozen=True, eq=False)
class Dynamics:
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
    def symbols(self) -> tuple[sp.Symbol, ...]:
        """The states, the inputs, the disturbances and the noise."""
        return (*self.states, *(c.symbol for c in (*self.inputs, *self.disturbances)), *noise_symbols(self.sources))

    @property
    def is_polynomial(self) -> bool:
        """Whether the step is a polynomial in the states and the noise alone."""
        return not (self.terms or self.inputs or self.disturbances)

    @cached_property
    def degree(self) -> int:
        """The degree of the step in all but the noise."""
        noise = slice(len(self.symbols) - len(noise_symbols(self.sources)), len(self.symbols))
        return max((sum(powers) - sum(powers[noise]) for f in self.step for powers in terms_of(f)), default=0)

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

    @cached_property
    def noise_degree(self) -> int:
        return max((sum(powers[self.count :]) for f in self.step for powers in terms_of(f)), default=0)

    def terms_after_step(self, degree: int) -> int:
        """A bound on the number of terms of p(f(x, w)), for a polynomial p of this degree."""
        noise = len(noise_symbols(self.sources))
        total = max(int(f.total_degree()) for f in self.step)
        return min(
            math.comb(self.count + noise + degree * max(total, 0), self.count + noise),
            math.comb(self.count + degree * self.degree, self.count)
            * math.comb(noise + degree * self.noise_degree, noise),
            math.comb(len(set().union(*map(terms_of, self.step))) + degree, degree),
        )

    @cached_property
    def noise_boxes(self) -> list[Box]:
        """A few boxes that cover the support of all the noise."""
        supports = [source.law.support() for source in self.sources]
        if math.prod(map(len, supports)) > 16:
            supports = [(hull(boxes),) for boxes in supports]
        return [sum(boxes, ()) for boxes in itertools.product(*supports)]

    def expect(self, poly: Poly) -> Poly:
        """E p(f(x, w)), for a polynomial p in the states."""
        return average(poly.compose(*self.step), self.sources).project_to_context(ring(self.count))
