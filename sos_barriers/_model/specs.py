"""Specifications: safety, reach-avoid and temporal tasks."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import sympy as sp

from .._errors import ModelError
from .._kernel.exact.numbers import positive_integer
from .._kernel.exact.rounding import is_rounded
from .._kernel.exact.sets import AllOf, AnyOf, Atom, Set, atoms_of, depth_of
from .._kernel.model.dynamics import Dynamics
from .._kernel.model.expectation import noise_symbols
from .._kernel.model.limits import refuse_high_degree
from .._kernel.model.model import Kind, Model
from .._kernel.model.places import Place
from .formulas import Formula, endless_parts, map_sets, sets_of
from .noise import Moments
from .numbers import note_drifted_floats
from .places import locate, pinned, read_components
from .sets import has_restricting_assumptions, read_set, set_to_sympy
from .strict import strict
from .system import System, exact_dynamics

_MAX_DEPTH = 64


class Specification:
    """What `Safety`, `ReachAvoid` and `Temporal` share. `dataclasses.replace` makes a changed copy of any."""

    _kind: ClassVar[Kind]
    __dataclass_fields__: ClassVar[dict[str, Any]]
    system: System
    initial: Any
    horizon: Any

    def _formula(self, read: Callable[[Any, str], Set]) -> Any:
        raise NotImplementedError

    def __post_init__(self) -> None:
        forever = isinstance(self.horizon, float | sp.Number) and self.horizon == math.inf
        object.__setattr__(self, "horizon", math.inf if forever else positive_integer(self.horizon, "horizon"))
        model = self._model
        # A file or a search gives exact trees, and users read SymPy's.
        for name in {field.name for field in fields(self)} - {"system", "horizon"}:
            object.__setattr__(self, name, map_sets(getattr(self, name), lambda s: _readable(s, model.dynamics)))
        if not model.initial_pieces:
            raise ModelError(
                f"The initial set, {self.initial}, is empty. Check its inequalities, and write an equation "
                "with sympy.Eq or point: Python's == gives False."
            )
        if forever and len(endless_parts(model.formula)) > 1:
            raise ModelError(
                "For ever, a formula cannot have both an always and an eventually or until with no end, once its "
                "negations are pushed in. Give one of them a window with within=, or write until(safe, safe & goal)."
            )

    @cached_property
    def _model(self) -> Model:
        dynamics = exact_dynamics(self.system)
        rounded: list[str] = []

        def read(condition: Any, what: str) -> Set:
            return read_state_set(condition, dynamics, what, rounded)

        initial = AllOf() if self.initial is None else read(self.initial, "The initial set")
        formula = self._formula(read)
        if not isinstance(self.initial, Atom | AllOf) and any(map(is_rounded, [initial, *sets_of(formula)])):
            initial = pinned(initial, sets_of(formula), dynamics.count)
        for x in filter(has_restricting_assumptions, dynamics.states):
            rounded.append(
                f"The state {x} has SymPy assumptions, so SymPy may have dropped an inequality such as {x} >= 0 "
                f"from a set, or simplified a term such as Abs({x}). The bound is for the model as it prints."
            )
            warnings.warn(f"{rounded[-1]} To rule this out, declare {x} as a plain or real symbol.", stacklevel=5)
        return Model(self._kind, dynamics, initial, self.initial is not None, formula, self.horizon, (*rounded,))

    def _content(self) -> tuple[object, ...]:
        model, dynamics = self._model, self._model.dynamics
        laws = [s.law.to_data(0) if isinstance(s.law, Moments) else s.law for s in dynamics.sources]
        chosen = [
            [(c.symbol.name, c.finite, c.enclosures) for c in some] for some in (dynamics.inputs, dynamics.disturbances)
        ]
        system = [x.name for x in dynamics.states], chosen, laws, dynamics.step, dynamics.terms
        return model.kind, system, model.initial, model.has_initial, model.formula, model.horizon

    def __eq__(self, other: object) -> bool:
        """Equal specifications are the same exact model. One model written in two ways may compare unequal."""
        return isinstance(other, Specification) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash((self.horizon, len(self.system.states)))


def _readable(condition: Any, dynamics: Dynamics) -> Any:
    is_tree = isinstance(condition, Atom | AllOf | AnyOf)
    return strict(set_to_sympy(condition, dynamics.states)) if is_tree else condition


@dataclass(frozen=True, eq=False)
class Safety(Specification):
    """From `initial`, the state is in `safe` at each of the times 0 to `horizon`, which may be `math.inf`.

    With no `initial`, a bound is sought for every state from which a run goes on.

    >>> from sos_barriers import box, point
    >>> x = sp.Symbol("x")
    >>> Safety(System(x, x / 2), initial=point({x: 0.5}), safe=box({x: (-1, 1)}), horizon=10).safe
    (x >= -1) & (x <= 1)
    """

    _kind: ClassVar[Kind] = "safety"
    system: System
    _: KW_ONLY
    initial: Any = None
    safe: Any
    horizon: Any

    def _formula(self, read: Callable[[Any, str], Set]) -> Formula:
        return Formula("always", (read(self.safe, "The safe set"),))


@dataclass(frozen=True, eq=False)
class ReachAvoid(Specification):
    """From `initial`, the state is in `target` at some time up to `horizon`, and in `safe` up to and at it.

    So a target that pokes out of the safe set is cut to the safe set. `initial` and `horizon` are as in `Safety`.
    """

    _kind: ClassVar[Kind] = "reach-avoid"
    system: System
    _: KW_ONLY
    initial: Any = None
    safe: Any
    horizon: Any
    target: Any

    def _formula(self, read: Callable[[Any, str], Set]) -> Formula:
        safe = read(self.safe, "The safe set")
        return Formula("until", (safe, AllOf((safe, read(self.target, "The target set")))))


@dataclass(frozen=True, eq=False)
class Temporal(Specification):
    """From `initial`, the `formula` holds of the states at the times 0 to `horizon`.

    A formula is made of sets, `always`, `eventually`, `until`, &, | and ~. `initial` and `horizon` are as in `Safety`.

    >>> from sos_barriers import always, eventually
    >>> x = sp.Symbol("x")
    >>> Temporal(System(x, x + 1), initial=x >= 0, formula=always(x <= 5) & eventually(x >= 1), horizon=3).formula
    always(x <= 5) & eventually(x >= 1)
    """

    _kind: ClassVar[Kind] = "temporal"
    system: System
    _: KW_ONLY
    initial: Any = None
    formula: Any
    horizon: Any

    def _formula(self, read: Callable[[Any, str], Set]) -> Any:
        return map_sets(self.formula, lambda condition: read(condition, "A set of the formula"))


def exact_model(spec: object) -> Model:
    if not isinstance(spec, Safety | ReachAvoid | Temporal):
        raise ModelError(f"spec must be a Safety or a ReachAvoid or a Temporal, not {spec!r:.80}.")
    return spec._model


def specification_of(model: Model) -> Specification:
    """The specification whose exact form is this very model. Reading its expressions again could give another."""
    kind = {"safety": Safety, "reach-avoid": ReachAvoid, "temporal": Temporal}[model.kind]
    spec: Specification = object.__new__(kind)
    sets = {name: getattr(model, name) for name in {field.name for field in fields(kind)} - {"system", "horizon"}}
    sets["initial"] = model.initial if model.has_initial else None
    vars(spec).update({name: map_sets(tree, lambda s: _readable(s, model.dynamics)) for name, tree in sets.items()})
    vars(spec).update(system=System._of(model.dynamics), horizon=model.horizon, _model=model)
    return spec


def read_state_set(condition: object, dynamics: Dynamics, what: str, rounded: list[str]) -> Set:
    tree = read_set(condition, dynamics.states, what, rounded, noise_symbols(dynamics.sources))
    note_drifted_floats(condition, rounded)
    if depth_of(tree) > _MAX_DEPTH:
        raise ModelError(f"{what} is nested more than {_MAX_DEPTH} deep. Write it with fewer levels of & and |.")
    for atom in atoms_of(tree):
        refuse_high_degree(atom.poly, what)
        refuse_high_degree(atom.error or atom.poly, what)
    return tree


def read_place(state: Any, model: Model, what: str) -> Place:
    """One state, and its side of each boundary in the model."""
    return locate(read_components(state, model.dynamics.states, what), [model.initial, *sets_of(model.formula)])


def describe_event(spec: Specification) -> str:
    """The specification in words, to follow "the probability of"."""
    forever = spec.horizon == math.inf
    steps = f"{spec.horizon:,} step{'s' if spec.horizon > 1 else ''}"
    if isinstance(spec, Temporal):
        return f"{spec.formula} over {'all time' if forever else steps}"
    if isinstance(spec, Safety):
        return f"staying safe for {'ever' if forever else steps}"
    return f"safely reaching the target {'at some time' if forever else f'within {steps}'}"
