"""Specifications: safety, reach-avoid and temporal tasks."""

from __future__ import annotations

import math
import warnings
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import sympy as sp
from flint import fmpq

from .._errors import ModelError
from .._kernel.distributions.moments import KnownMoments
from .._kernel.exact.numbers import positive_integer, to_float
from .._kernel.exact.rounding import is_rounded
from .._kernel.exact.sets import AllOf, AnyOf, Atom, Set
from .._kernel.model.dynamics import Dynamics
from .._kernel.model.enclosed_state import EnclosedState
from .._kernel.model.formulas import map_sets, sets_of
from .._kernel.model.limits import within_limits
from .._kernel.model.model import TASK_FIELDS, Kind, Model, check_model, formula_of, with_parameters
from .base import exact_dynamics
from .formulas import WrittenFormula
from .guard.sets import check_formula, check_set
from .guard.starts import check_start
from .guard.steps import check_step
from .modes import find_modes
from .noise.writing import to_data
from .numbers import drifted_floats, exact
from .places import locate, pinned, read_components
from .random_start import StartDistribution, read_start, written_start
from .sde import SDE
from .sets import has_restricting_assumptions, read_set, set_to_sympy
from .strict import strict
from .system import System
from .written import written


class Specification:
    """What `Safety`, `ReachAvoid` and `Temporal` share. `dataclasses.replace` makes a changed copy of any."""

    _kind: ClassVar[Kind]
    __dataclass_fields__: ClassVar[dict[str, Any]]
    system: System | SDE
    initial: Any
    horizon: Any

    def __post_init__(self) -> None:
        if isinstance(self.horizon, float | sp.Number) and self.horizon == math.inf:
            object.__setattr__(self, "horizon", math.inf)
        elif not isinstance(self.system, SDE):
            object.__setattr__(self, "horizon", positive_integer(self.horizon, "horizon"))
        model = self._model
        # A file or a search gives exact trees, and users read SymPy's.
        for name in "initial", *TASK_FIELDS[self._kind]:
            object.__setattr__(self, name, _readable(getattr(self, name), model.dynamics))
        check_model(model, self.initial)

    @cached_property
    def _model(self) -> Model:
        dynamics = exact_dynamics(self.system)
        rounded: list[str] = []
        floats: list[float] = []

        def read(condition: Any, what: str) -> Set:
            floats.extend(drifted_floats(condition))
            return read_state_set(condition, dynamics, what, rounded)

        start = read_start(self.initial, self.system) if isinstance(self.initial, StartDistribution) else None
        if start:
            initial = start.support(dynamics.count)
        else:
            initial = AllOf() if self.initial is None else read(self.initial, "The initial set")
        formula = formula_of(self._kind, vars(self), read)
        if not (start or isinstance(self.initial, Atom | AllOf)) and any(map(is_rounded, [initial, *sets_of(formula)])):
            initial = pinned(initial, sets_of(formula), dynamics.count)
        for x in filter(has_restricting_assumptions, written(dynamics).states):
            rounded.append(
                f"The state {x} has SymPy assumptions, so SymPy may have dropped an inequality such as {x} >= 0 "
                f"from a set, or simplified a term such as Abs({x}). The bound is for the model as it prints."
            )
            warnings.warn(f"{rounded[-1]} To rule this out, declare {x} as a plain or real symbol.", stacklevel=5)
        has_initial = self.initial is not None
        horizon = _read_duration(self.horizon, rounded) if dynamics.is_continuous else self.horizon
        initial, notes = with_parameters(initial, dynamics), (tuple(rounded), tuple(floats))
        model = Model(self._kind, dynamics, initial, has_initial, formula, horizon, *notes, start)
        return replace(model, modes=modes) if (modes := find_modes(model)) else model

    @cached_property
    def _guarded_model(self) -> Model:
        model, states = self._model, written(self._model.dynamics).states
        if model.start:
            check_start([entry[:2] for entry in self.initial._entries], model.start, states)
        elif self.initial is not None:
            check_set(self.initial, model.given_initial, states, "The initial set")
        if isinstance(self, Temporal):
            check_formula(self.formula, model.formula, states)
        else:
            for name in TASK_FIELDS[self._kind]:
                check_set(getattr(self, name), getattr(model, name), states, f"The {name} set")
        if written(model.dynamics).given:
            check_step(model)
        return model

    def _content(self) -> tuple[object, ...]:
        model, dynamics = self._model, self._model.dynamics
        given = [source.distribution for source in model.sources]
        laws = [to_data(each, 0) if isinstance(each, KnownMoments) else each for each in given]
        system = dynamics.states, dynamics.inputs, dynamics.disturbances, laws, dynamics.right_side, dynamics.terms
        return (
            model.kind,
            system,
            dynamics.parameters,
            model.start and model.start.indices,
            model.initial,
            model.has_initial,
            model.formula,
            model.horizon,
        )

    def __eq__(self, other: object) -> bool:
        """Equal specifications are the same exact model. One model written in two ways may compare unequal."""
        return isinstance(other, Specification) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash((self._model.horizon, len(self.system.states)))


def _read_duration(horizon: Any, rounded: list[str]) -> Any:
    """The horizon of an SDE as a rational, or `math.inf`."""
    if isinstance(horizon, bool):
        raise ModelError(f"horizon must be a positive length of time, or math.inf, not {horizon}.")
    return horizon if horizon is math.inf else exact(horizon, "horizon", rounded)


def _readable(formula: Any, dynamics: Dynamics) -> Any:
    """A formula or a set, with each exact tree in it as a SymPy condition."""

    def convert(condition: Any) -> Any:
        is_tree = isinstance(condition, Atom | AllOf | AnyOf)
        return strict(set_to_sympy(condition, written(dynamics).states)) if is_tree else condition

    return map_sets(formula, convert, WrittenFormula)


@dataclass(frozen=True, eq=False)
class Safety(Specification):
    """From `initial`, the state is in `safe` at each of the times 0 to `horizon`, which may be `math.inf`.

    For an `SDE` that is at every instant, and the horizon is any positive length of time.
    With no `initial`, a bound is sought for every state from which a run goes on. With a `distribution` as `initial`,
    the probability is the average over that random start.

    >>> from sos_barriers import box, point
    >>> x = sp.Symbol("x")
    >>> Safety(System(x, x / 2), initial=point({x: 0.5}), safe=box({x: (-1, 1)}), horizon=10).safe
    (x >= -1) & (x <= 1)
    """

    _kind: ClassVar[Kind] = "safety"
    system: System | SDE
    _: KW_ONLY
    initial: Any = None
    safe: Any
    horizon: Any


@dataclass(frozen=True, eq=False)
class ReachAvoid(Specification):
    """From `initial`, the state is in `target` at some time up to `horizon`, and in `safe` up to and at it.

    So a target that pokes out of the safe set is cut to the safe set. `initial` and `horizon` are as in `Safety`.
    """

    _kind: ClassVar[Kind] = "reach-avoid"
    system: System | SDE
    _: KW_ONLY
    initial: Any = None
    safe: Any
    horizon: Any
    target: Any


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
    system: System | SDE
    _: KW_ONLY
    initial: Any = None
    formula: Any
    horizon: Any


def exact_model(spec: object) -> Model:
    """The model for a proof. The first time, the guard compares it with what the user wrote."""
    return _specification(spec)._guarded_model


def unguarded_model(spec: object) -> Model:
    """The model for what proves nothing, such as a simulation, which evaluates the user's own expressions."""
    return _specification(spec)._model


def _specification(spec: object) -> Specification:
    if not isinstance(spec, Safety | ReachAvoid | Temporal):
        raise ModelError(f"spec must be a Safety or a ReachAvoid or a Temporal, not {spec!r:.80}.")
    return spec


def specification_of(model: Model) -> Specification:
    """The specification whose exact form is this very model. Reading its expressions again could give another."""
    kind = {"safety": Safety, "reach-avoid": ReachAvoid, "temporal": Temporal}[model.kind]
    spec: Specification = object.__new__(kind)
    sets = {name: getattr(model, name) for name in TASK_FIELDS[model.kind]}
    sets["initial"] = model.given_initial if model.has_initial else None
    if model.start:
        sets["initial"] = written_start(model.start, written(model.dynamics).states)
    vars(spec).update({name: _readable(tree, model.dynamics) for name, tree in sets.items()})
    system = (SDE if model.dynamics.is_continuous else System)._of(model.dynamics)
    vars(spec).update(system=system, horizon=_readable_horizon(model.horizon), _model=model, _guarded_model=model)
    return spec


def _readable_horizon(horizon: Any) -> Any:
    """A rational as an int, or as the float that reads back as it, or else as SymPy's."""
    if not isinstance(horizon, fmpq):
        return horizon
    if horizon.q == 1:
        return int(horizon.p)
    is_float = to_float(horizon) < math.inf and exact(to_float(horizon), "horizon") == horizon
    return to_float(horizon) if is_float else sp.Rational(int(horizon.p), int(horizon.q))


def read_state_set(condition: object, dynamics: Dynamics, what: str, rounded: list[str]) -> Set:
    tree = read_set(condition, written(dynamics).states, what, rounded, written(dynamics).noise)
    return within_limits(tree, what)


def read_place(state: Any, model: Model, what: str) -> EnclosedState:
    """One state, and its side of each boundary in the model."""
    return locate(
        read_components(state, written(model.dynamics).states, what), [model.initial, *sets_of(model.formula)]
    )


def describe_event(spec: Specification) -> str:
    """The specification in words, to follow "the probability of"."""
    forever = spec.horizon == math.inf
    if isinstance(spec.system, SDE):
        steps = f"a time of {_readable_horizon(spec._model.horizon)}"
    else:
        steps = f"{spec.horizon:,} step{'s' if spec.horizon > 1 else ''}"
    if isinstance(spec, Temporal):
        return f"{spec.formula} over {'all time' if forever else steps}"
    if isinstance(spec, Safety):
        return f"staying safe for {'ever' if forever else steps}"
    return f"safely reaching the target {'at some time' if forever else f'within {steps}'}"
