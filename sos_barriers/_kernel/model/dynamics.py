"""A system in exact form."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import ClassVar, TypeAlias

from flint import fmpq

from ..._errors import ModelError
from ..exact.intervals import Interval
from ..exact.polynomials import Picklable, Poly, sparse_terms, variables_of
from .chosen import InputOrDisturbance
from .expectation import Source, noise_count
from .terms import Term

# A polynomial for each state.
Vector: TypeAlias = tuple[Poly, ...]


@dataclass(frozen=True, eq=False)
class Dynamics(Picklable):
    """x⁺ = f(x, u, d, w). Each component of `step` is a polynomial in the variables of `names` and then the `terms`.

    A variable is known by its index. Its name is for messages and files, and noise may share one with a state.
    `rounded` has sentences on what the reading took on trust, and `floats` the `drifted` floats that it met.
    The last `states` are the `parameters`: unknown constants within limits, each of which is its own next value.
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
    parameters: tuple[InputOrDisturbance, ...] = ()

    @property
    def count(self) -> int:
        return len(self.states)

    @property
    def first_parameter(self) -> int:
        """The number of states that are no parameters."""
        return self.count - len(self.parameters)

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

    def successors(self, state: int) -> tuple[Poly, ...] | None:
        """Polynomials that give each new value of one state, or None if it can change continuously."""
        return self.polys_of(state)

    @cached_property
    def finite_values(self) -> dict[int, list[fmpq]]:
        """The values of each parameter, input, disturbance and component of the noise that has a few rational ones."""
        chosen = enumerate((*self.parameters, *self.inputs, *self.disturbances), self.first_parameter)
        lists: dict[int, Sequence[Interval]] = {k: variable.cover for k, variable in chosen}
        for source, indices in zip(self.sources, self.source_indices, strict=True):
            lists |= zip(indices, zip(*source.distribution.support(), strict=True), strict=True)
        return {k: sorted({s.lo for s in sides}) for k, sides in lists.items() if all(s.lo == s.hi for s in sides)}

    def drivers(self, state: int) -> set[int]:
        """The variables that the change of one state depends on."""
        return set().union(*map(self.reads, self.polys_of(state)))

    @property
    def right_side(self) -> object:
        """The `polys`, each in its place. With the same variables and terms, equal ones are the same system."""
        return self.step

    def transformed(self, linear: Callable[[Vector], Vector]) -> Dynamics:
        """The dynamics of a linear map of the state."""
        return replace(self, step=linear(self.step))

    def part(self, states: Sequence[int], rest: Dynamics, moved: Callable[[Poly], Poly]) -> Dynamics:
        """The dynamics of some states, as the first ones of `rest`, in which none moves. `moved` changes variables."""
        return replace(rest, step=(*(moved(self.step[k]) for k in states), *rest.step[len(states) :]))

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


def refuse_unknown_parameters(dynamics: Dynamics) -> None:
    """For a family whose controller reads every state."""
    if dynamics.inputs and dynamics.parameters:
        raise ModelError(
            f"A controller that is found for the system would read the parameter {dynamics.parameters[0].name}, which "
            "is unknown. Declare it in disturbances= to find a controller, and prove that with with_controller if it "
            "is a formula. If the controller may know it, make it a state whose next value is itself."
        )
