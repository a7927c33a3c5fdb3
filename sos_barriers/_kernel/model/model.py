"""A specification in exact form."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

from ..exact.pieces import Region, decompose
from ..exact.sets import Set
from .dynamics import Dynamics

Kind: TypeAlias = Literal["safety", "reach-avoid", "temporal"]


@dataclass(frozen=True, eq=False)
class Model:
    """A specification in exact form: from `initial`, the `formula` holds of the states at times 0 to `horizon`.

    The formula's sets are exact trees. Safety is always(S), and reach-avoid is until(S, S & G). With no initial set
    given, `initial` is all of space and `has_initial` is false. The horizon is an int, or `math.inf`.
    """

    kind: Kind
    dynamics: Dynamics
    initial: Set
    has_initial: bool
    formula: Any
    horizon: Any
    rounded: tuple[str, ...] = ()

    @property
    def safe(self) -> Set:
        """S, for safety and reach-avoid."""
        assert self.kind != "temporal"
        safe: Set = self.formula.operands[0]
        return safe

    @property
    def target(self) -> Set | None:
        """G for reach-avoid, and None for safety."""
        assert self.kind != "temporal"
        return self.formula.operands[1].parts[1] if self.kind == "reach-avoid" else None

    @cached_property
    def initial_pieces(self) -> Region:
        return decompose(self.initial, self.dynamics.count)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.dynamics.assumptions, *self.rounded)))
