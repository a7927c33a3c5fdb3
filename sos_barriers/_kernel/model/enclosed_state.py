"""One state, as a box that holds it and the side of each close boundary that it is on."""

from __future__ import annotations

from dataclasses import dataclass

from flint import fmpq

from ..exact.intervals import Box
from ..exact.rounding import decide, learn
from ..exact.sets import Atom, Set


@dataclass(frozen=True)
class EnclosedState:
    """One state. It is in `box` and meets each of `facts`, atoms that the box is too wide to decide.

    `point` is a rational stand-in for estimates, which `contains` puts on the state's own side where that can be.
    """

    box: Box
    facts: tuple[Atom, ...]
    point: tuple[fmpq, ...]

    def is_in(self, tree: Set) -> bool | None:
        """Whether the true set holds the true state, or None if that cannot be told."""
        return decide(tree, self.box, learn(self.facts))
