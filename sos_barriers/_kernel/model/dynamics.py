"""A system in exact form."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import ClassVar

from ..exact.polynomials import Picklable, Poly, sparse_terms, variables_of
from .chosen import InputOrDisturbance
from .expectation import Source, noise_count
from .terms import Term


@dataclass(frozen=True, eq=False)
class Dynamics(Picklable):
    """x⁺ = f(x, u, d, w). Each component of `step` is a polynomial in the variables of `names` and then the `terms`.

    A variable is known by its index. Its name is for messages and files, and noise may share one with a state.
    `rounded` has sentences on what the reading took on trust, and `floats` the `drifted` floats that it met.
    """

    # Only a `DifferentialEquation` is in continuous time.
    is_continuous: ClassVar[bool] = False

    states: tuple[str, ...]
    inputs: tuple[InputOrDisturbance, ...]
    disturbances: tuple[InputOrDisturbance, ...]
    sources: tuple[Source, ...]
    terms: tuple[Term, ...]
    step: tuple[Poly, ...]
    rounded: tuple[str, ...] = ()
    floats: tuple[float, ...] = ()

    @property
    def count(self) -> int:
        return len(self.states)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the states, the inputs, the disturbances and the noise."""
        chosen = (c.name for c in (*self.inputs, *self.disturbances))
        return (*self.states, *chosen, *(name for source in self.sources for name in source.names))

    @cached_property
    def source_indices(self) -> tuple[range, ...]:
        """For each source, the indices of its components among the variables."""
        first = len(self.names) - noise_count(self.sources)
        ends = accumulate((len(source.names) for source in self.sources), initial=first)
        return tuple(range(*pair) for pair in pairwise(ends))

    @property
    def polys(self) -> tuple[Poly, ...]:
        """The polynomials of the right side, in either kind of time."""
        return self.step

    def polys_of(self, state: int) -> tuple[Poly, ...]:
        """Those of `polys` that move one state."""
        return (self.step[state],)

    def drivers(self, state: int) -> set[int]:
        """The variables that the change of one state depends on."""
        return set().union(*map(self.reads, self.polys_of(state)))

    @property
    def is_polynomial(self) -> bool:
        """Whether the step is a polynomial in the states and the noise alone."""
        return not (self.terms or self.inputs or self.disturbances)

    @cached_property
    def degree(self) -> int:
        """The degree of the step in all but the noise."""
        noise = range(len(self.names) - noise_count(self.sources), len(self.names))
        monomials = (powers for f in self.polys for _, powers in sparse_terms(f))
        return max((sum(k for index, k in powers.items() if index not in noise) for powers in monomials), default=0)

    def reads(self, poly: Poly) -> set[int]:
        """The variables that a polynomial names, itself or through its terms."""
        named = variables_of(poly)
        return set(named).union(*(self._term_reads[k - len(self.names)] for k in named if k >= len(self.names)))

    @cached_property
    def _term_reads(self) -> list[set[int]]:
        found: list[set[int]] = []
        for term in self.terms:
            named = {k for poly in term.polys for k in variables_of(poly)}
            found.append(named.union(*(found[k - len(self.names)] for k in named if k >= len(self.names))))
        return found

    @property
    def assumptions(self) -> tuple[str, ...]:
        of_noise = (
            f"Noise {source.name}: {note}" for source in self.sources for note in source.distribution.assumptions
        )
        return (*self.rounded, *of_noise)


@dataclass(frozen=True, eq=False, kw_only=True)
class ClosedLoop(Dynamics):
    """The `plant` with each input replaced by its feedback law, a polynomial in the states, clipped to its limits."""

    plant: Dynamics
    laws: tuple[Poly, ...]
