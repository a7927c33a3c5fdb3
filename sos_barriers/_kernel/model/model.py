"""A specification in exact form."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

from flint import fmpq

from ..._errors import ModelError
from ..exact.numbers import positive_integer, to_text
from ..exact.pieces import Region, decompose
from ..exact.sets import AllOf, Set
from .dynamics import Dynamics
from .floats import notes_on_floats
from .formulas import Formula, endless_parts, has_window, map_sets

Kind: TypeAlias = Literal["safety", "reach-avoid", "temporal"]

# What makes up the task of each kind, by the names that the public classes and the files both use.
TASK_FIELDS: dict[str, tuple[str, ...]] = {
    "safety": ("safe",),
    "reach-avoid": ("safe", "target"),
    "temporal": ("formula",),
}


@dataclass(frozen=True, eq=False)
class Model:
    """A specification in exact form: from `initial`, the `formula` holds of the states at times 0 to `horizon`.

    The formula's sets are exact trees. Safety is always(S), and reach-avoid is until(S, S & G). With no initial set
    given, `initial` is all of space and `has_initial` is false. The horizon is an int or `math.inf`. In continuous
    time it is a rational or `math.inf`, and the formula is read at every instant.
    `rounded` and `floats` are for the sets what those of the dynamics are for the step.
    """

    kind: Kind
    dynamics: Dynamics
    initial: Set
    has_initial: bool
    formula: Any
    horizon: Any
    rounded: tuple[str, ...] = ()
    floats: tuple[float, ...] = ()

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
    def only_start(self) -> tuple[fmpq, ...] | None:
        """The one state that the initial set can hold, if its pieces show that. Otherwise None."""
        boxes = {piece.box for piece in self.initial_pieces}
        is_point = len(boxes) == 1 and all(side.lo == side.hi for box in boxes for side in box)
        return tuple(side.centre for side in boxes.pop()) if is_point else None

    @property
    def assumptions(self) -> tuple[str, ...]:
        floats = notes_on_floats((*self.dynamics.floats, *self.floats))
        return tuple(dict.fromkeys((*floats, *self.dynamics.assumptions, *self.rounded)))


def formula_of(kind: str, task: Mapping[str, Any], read: Callable[[Any, str], Set]) -> Any:
    """The formula of a task with the `TASK_FIELDS` of its kind. `read(set, what)` gives each set as an exact tree."""
    if kind == "temporal":
        return map_sets(task["formula"], lambda condition: read(condition, "A set of the formula"))
    safe = read(task["safe"], "The safe set")
    if kind == "safety":
        return Formula("always", (safe,))
    return Formula("until", (safe, AllOf((safe, read(task["target"], "The target set")))))


def check_model(model: Model, shown_initial: object = None) -> None:
    """Raises a `ModelError` for a model that asks no question that can be answered, wherever it was read from."""
    if model.dynamics.is_continuous:
        _check_continuous(model)
    elif model.horizon != math.inf:
        positive_integer(model.horizon, "horizon")
    if not model.initial_pieces:
        shown = "" if shown_initial is None else f", {shown_initial},"
        raise ModelError(
            f"The initial set{shown} is empty. Check its inequalities, and write an equation "
            "with sympy.Eq or point: Python's == gives False."
        )
    if model.horizon == math.inf and len(endless_parts(model.formula)) > 1:
        raise ModelError(
            "For ever, a formula cannot have both an always and an eventually or until with no end, once its "
            "negations are pushed in. Give one of them a window with within=, or write until(safe, safe & goal)."
        )


def _check_continuous(model: Model) -> None:
    if model.horizon != math.inf and model.horizon <= 0:
        raise ModelError(f"horizon must be a positive length of time, or math.inf, not {to_text(model.horizon)}.")
    if has_window(model.formula):
        raise ModelError(
            "A window, within=, counts steps, and an SDE has none. Leave it out, and limit the time with the horizon."
        )
