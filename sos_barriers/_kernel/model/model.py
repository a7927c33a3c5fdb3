"""A specification in exact form."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, TypeAlias

from flint import fmpq

from ..._errors import ModelError
from ..exact.numbers import positive_integer, to_float, to_text
from ..exact.pieces import Region, decompose
from ..exact.sets import AllOf, Set
from .chosen import InputOrDisturbance
from .dynamics import Dynamics
from .expectation import Source
from .floats import notes_on_floats
from .formulas import Formula, endless_parts, has_window, map_sets
from .random_start import RandomStart

Kind: TypeAlias = Literal["safety", "reach-avoid", "temporal"]
# Some states by their indices, each with its values.
Modes: TypeAlias = tuple[tuple[int, InputOrDisturbance], ...]

# Each combination of the values of finite parameters is a piece of every set.
_MAX_COMBINATIONS = 256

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

    `initial` is made by `with_parameters`. With a random `start` it holds the support, and the probability is the
    average over the start. `modes` is a claim, which `check_modes` proves before there is a game.
    """

    kind: Kind
    dynamics: Dynamics
    initial: Set
    has_initial: bool
    formula: Any
    horizon: Any
    rounded: tuple[str, ...] = ()
    floats: tuple[float, ...] = ()
    start: RandomStart | None = None
    modes: Modes = ()

    @property
    def given_initial(self) -> Set:
        """The initial set without the limits of the parameters."""
        return self.initial.parts[0] if isinstance(self.initial, AllOf) and self.dynamics.parameters else self.initial

    @property
    def sources(self) -> tuple[Source, ...]:
        """Those of the noise, and then those of the start. Files know them by their numbers here."""
        return self.dynamics.sources + (self.start.sources if self.start else ())

    @cached_property
    def confined(self) -> dict[int, InputOrDisturbance]:
        """The limits that no run leaves: those of each mode and each parameter, by its index."""
        return dict((*self.modes, *enumerate(self.dynamics.parameters, self.dynamics.first_parameter)))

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

    @cached_property
    def safe_pieces(self) -> Region:
        return decompose(self.safe, self.dynamics.count)

    @property
    def only_start(self) -> tuple[fmpq, ...] | None:
        """The one state that the initial set can hold, if its pieces show that. Otherwise None."""
        boxes = {piece.box for piece in self.initial_pieces}
        is_point = len(boxes) == 1 and all(side.lo == side.hi for box in boxes for side in box)
        return tuple(side.centre for side in boxes.pop()) if is_point else None

    @property
    def assumptions(self) -> tuple[str, ...]:
        floats = notes_on_floats((*self.dynamics.floats, *self.floats))
        return tuple(dict.fromkeys((*floats, *self.notes)))

    @property
    def notes(self) -> tuple[str, ...]:
        """The `assumptions` but for that on floats."""
        return (*self.dynamics.assumptions, *self.rounded, *(self.start.assumptions if self.start else ()))


def with_parameters(initial: Set, dynamics: Dynamics) -> Set:
    """The initial states at which each parameter is within its limits."""
    if math.prod(len(limits.cover) for limits in dynamics.parameters) > _MAX_COMBINATIONS:
        raise ModelError(
            f"The parameters have more than {_MAX_COMBINATIONS} combinations of values. Give some a pair (lo, hi)."
        )
    for own in dynamics.parameters:
        if any(a.hi >= b.lo for a, b in pairwise(own.cover)):
            raise ModelError(f"Two values of the parameter {own.name} are too close to be told apart. Leave one out.")
    limits = [own.legal_set(k, dynamics.count) for k, own in enumerate(dynamics.parameters, dynamics.first_parameter)]
    return AllOf((initial, *limits)) if limits else initial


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
    for k in range(model.dynamics.first_parameter, model.dynamics.count):
        after = model.dynamics.successors(k)
        if after is None or any(poly != poly.context().gen(k) for poly in after):
            raise ModelError(f"The parameter {model.dynamics.states[k]} moves, and so is no constant.")
    if not model.initial_pieces:
        shown = "" if shown_initial is None else f", {shown_initial},"
        shown += " within the limits of the parameters" * bool(model.dynamics.parameters)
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
    if model.horizon != math.inf and not 0 < to_float(model.horizon) < math.inf:
        raise ModelError(f"horizon must be a positive length of time, or math.inf, not {to_text(model.horizon):.60}.")
    if has_window(model.formula):
        raise ModelError(
            "A window, within=, counts steps, and an SDE has none. Leave it out, and limit the time with the horizon."
        )
