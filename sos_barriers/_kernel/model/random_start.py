"""A start that is drawn at random, as if by one step before time 0."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ..._errors import ModelError
from ..exact.intervals import Box, hull
from ..exact.sets import AllOf, AnyOf, Set, between
from .dynamics import Dynamics
from .expectation import Source

# The support is a union of at most this many boxes. Past that, a source's values are replaced by their hull.
_MAX_BOXES = 16


@dataclass(frozen=True)
class RandomStart:
    """Independent `sources`, whose components are named after the states that they give at time 0.

    Each state is drawn. A parameter that is not may still have any value, which is fixed before the draw.
    Inputs and disturbances see the start, as they see any state.
    """

    sources: tuple[Source, ...]
    # For each source, the indices of its states.
    indices: tuple[tuple[int, ...], ...]

    @cached_property
    def drawn(self) -> dict[int, int]:
        """For each state that is drawn, the number of its source."""
        return {k: number for number, own in enumerate(self.indices) for k in own}

    @property
    def assumptions(self) -> tuple[str, ...]:
        return tuple(f"The start of {s.name}: {note}" for s in self.sources for note in s.distribution.assumptions)

    def support(self, count: int) -> Set:
        """A set of `count` states that holds the start with probability 1."""
        parts, total = list[Set](), 1
        for source, own in zip(self.sources, self.indices, strict=True):
            boxes: Sequence[Box] = source.distribution.support()
            boxes = boxes if total * len(boxes) <= _MAX_BOXES else [hull(boxes)]
            total *= len(boxes)
            options = [
                AllOf(tuple(atom for k, side in zip(own, box, strict=True) for atom in between(k, side, count).parts))
                for box in boxes
            ]
            parts += options[0].parts if len(options) == 1 else [AnyOf(tuple(options))]
        return AllOf(tuple(parts))


def random_start(sources: Sequence[Source], dynamics: Dynamics) -> RandomStart:
    """Raises a `ModelError` unless each state is drawn once, and any parameter within its limits."""
    places = {name: k for k, name in enumerate(dynamics.states)}
    names = Counter(name for source in sources for name in source.names)
    for name in names:
        if name not in places or names[name] > 1:
            raise ModelError(f"The random start names {name} twice, or it is no state. Name each state once.")
    if missing := [name for name in dynamics.states[: dynamics.first_parameter] if name not in names]:
        raise ModelError(
            f"The random start leaves out {', '.join(missing[:8])}. Give each state a distribution or a number. For "
            "the worst case over a range of starts, give a set as initial."
        )
    limits = {k.name: k for k in dynamics.parameters}
    for source in sources:
        if len(source.names) != source.distribution.dimension:
            raise ModelError(f"The start of {source.name} needs one state for each component of its distribution.")
        for name, sides in zip(source.names, zip(*source.distribution.support(), strict=True), strict=True):
            if name in limits and not all(map(limits[name].allows, sides)):
                raise ModelError(
                    f"The random start cannot be shown to keep the parameter {name} within its limits. Widen them, "
                    "or make it a state whose next value is itself."
                )
    ordered = sorted(sources, key=lambda source: places[source.names[0]])
    return RandomStart(tuple(ordered), tuple(tuple(places[name] for name in source.names) for source in ordered))
