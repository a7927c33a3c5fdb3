"""Which bound is asked for, and by which theorem."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flint import fmpq

from ...._errors import ModelError
from ...exact.numbers import to_float
from ...exact.sets import AllOf, Set
from ...game.game import Game, game_of
from ...game.groups import grouped
from ...game.regions import Regions, regions
from ...game.splitting import Adversary
from ...model.model import Model
from .registry import Template


@dataclass(frozen=True, eq=False)
class Question:
    """One side's bound on a model, by a template with its options, on a domain and at a degree.

    The other choices may help a proof, and none can make it false.
    An `adversary` fixes the disturbances, which serves an upper bound. For ever, the event's probability is at least
    that within some `steps`.

    With `groups` of states, each polynomial is a sum of one for each group, and the domain is each group's own.
    """

    model: Model
    template: Template
    side: str
    options: Mapping[str, fmpq]
    domain: Set
    degree: int
    adversary: Adversary = ()
    steps: int | None = None
    groups: tuple[tuple[int, ...], ...] = ()

    @property
    def game(self) -> Game:
        return game_of(self.model)

    @property
    def is_continuous(self) -> bool:
        return self.model.dynamics.is_continuous

    @property
    def needs_steps(self) -> bool:
        """Whether some number of steps stands in for an unending horizon."""
        return bool(self.model.horizon == math.inf and not self.above and not self.is_continuous)

    @property
    def may_grow(self) -> bool:
        """Whether the number of conditions may grow with the horizon."""
        return not (self.is_continuous or (self.template.built_in and "knots" in self.options))

    @property
    def above(self) -> bool:
        """Whether the event is bounded from above. A lower bound on safety is one from above on leaving."""
        return (self.side == "lower") == self.game.event_is_failure

    @property
    def horizon(self) -> Any:
        """The number of steps that the template covers: an int, or `math.inf`. For an SDE it is a float."""
        if self.is_continuous and self.model.horizon != math.inf:
            return to_float(self.model.horizon)
        return self.steps or self.model.horizon

    @property
    def sign(self) -> int:
        """+1 if a larger bound is the better one, and -1 if a smaller is."""
        return 1 if self.side == "lower" else -1

    @property
    def regions(self) -> Regions:
        return grouped(self.game, self.groups).regions if self.groups else regions(self.game, self.domain)

    @property
    def free_bound(self) -> fmpq:
        """The bound that needs no certificate. It is the trivial one unless the sets alone decide the event."""
        where = self.regions
        if self.above:
            event = fmpq(1 if where.initial[0] and any(stop.value for stop in where.stops + where.endings) else 0)
        else:
            event = fmpq(0 if where.initial[1] else 1)
        return 1 - event if self.game.event_is_failure else event

    @property
    def decided(self) -> bool:
        """Whether the free bound is already the best that there can be."""
        return bool(self.free_bound == (1 if self.side == "lower" else 0))

    def check_choices(self) -> None:
        """Raises a `ModelError` unless the adversary, the steps and the groups are ones that the bound may rest on."""
        if (self.steps is not None) != self.needs_steps:
            raise ModelError(
                "A number of steps is needed just where an unending event of a System is bounded from below."
            )
        if self.groups and (self.side != "lower" or self.domain != AllOf()):
            raise ModelError('With groups, v is a union bound, which serves only side="lower" and domain="auto".')
        disturbances = self.model.dynamics.disturbances
        if self.adversary and (self.side != "upper" or len(self.adversary) != len(disturbances)):
            raise ModelError("Only an upper bound may fix the disturbances, and then it must fix them all.")
        for policy, d in zip(self.adversary, disturbances, strict=False):
            legal = (value in d.enclosures or (not d.finite and d.inner.holds(value)) for _, value in policy)
            if not policy or policy[-1][0] != AllOf() or not all(legal) or any(value.empty for _, value in policy):
                raise ModelError(f"The law for the disturbance {d.name} does not keep to its limits everywhere.")
