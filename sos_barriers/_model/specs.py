"""Safety and reach-avoid specifications."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq

from .._errors import ModelError
from .._exact.numbers import exact, note_drifted_floats, positive_integer
from .._exact.pieces import Region, decompose
from .._exact.sets import AllOf, Set, atoms_of, complement, depth_of
from .expectation import noise_symbols
from .expressions import refuse_high_degree
from .noise import Discrete, Moments
from .sets import has_restricting_assumptions, read_set, set_to_sympy
from .system import Dynamics, System, exact_dynamics

_MAX_DEPTH = 64


@dataclass(frozen=True, eq=False)
class Model:
    """A specification in exact form. With no target it is safety.

    Both kinds are one game: a run goes on while it is in `running`, and ends in a stop set with a value, 1 if
    the *event* happened and 0 if not. The event is leaving the safe set, or reaching the target inside it.
    """

    dynamics: Dynamics
    initial: Set
    safe: Set
    target: Set | None
    horizon: int
    rounded: tuple[str, ...] = ()

    @property
    def event_is_failure(self) -> bool:
        return self.target is None

    @property
    def running(self) -> Set:
        return self.safe if self.target is None else AllOf((self.safe, complement(self.target)))

    @property
    def stops(self) -> dict[str, tuple[Set, int]]:
        outside = complement(self.safe)
        if self.target is None:
            return {"outside the safe set": (outside, 1)}
        return {"on the target": (AllOf((self.safe, self.target)), 1), "outside the safe set": (outside, 0)}

    @cached_property
    def running_pieces(self) -> Region:
        return decompose(self.running, self.dynamics.count)

    @cached_property
    def initial_pieces(self) -> Region:
        return decompose(self.initial, self.dynamics.count)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.dynamics.assumptions, *self.rounded)))


@dataclass(frozen=True, eq=False)
class Specification:
    """What `Safety` and `ReachAvoid` share. `dataclasses.replace` makes a changed copy of either."""

    system: System
    _: KW_ONLY
    initial: Any
    safe: Any
    horizon: int

    def __post_init__(self) -> None:
        dynamics = exact_dynamics(self.system)
        rounded: list[str] = []
        trees = {}
        for name in ("initial", "safe", "target") if isinstance(self, ReachAvoid) else ("initial", "safe"):
            given = getattr(self, name)
            trees[name] = read_state_set(given, dynamics, f"The {name} set", rounded)
            if given is trees[name]:
                object.__setattr__(self, name, set_to_sympy(given, dynamics.states))
        for x in filter(has_restricting_assumptions, dynamics.states):
            rounded.append(
                f"The state {x} has SymPy assumptions, so SymPy may have dropped an inequality such as {x} >= 0 "
                "from a set. The bound is for the sets as the specification prints them."
            )
            warnings.warn(f"{rounded[-1]} To rule this out, declare {x} as a plain or real symbol.", stacklevel=3)
        object.__setattr__(self, "horizon", positive_integer(self.horizon, "horizon"))
        model = Model(dynamics, trees["initial"], trees["safe"], trees.get("target"), self.horizon, (*rounded,))
        if not model.initial_pieces:
            raise ModelError(
                f"The initial set, {self.initial}, is empty. Check its inequalities, and write an equation "
                "with sympy.Eq or point: Python's == gives False."
            )
        object.__setattr__(self, "_exact", model)

    def _content(self) -> tuple[object, ...]:
        model = exact_model(self)
        laws = [s.law.to_data(0) if isinstance(s.law, Discrete | Moments) else s.law for s in model.dynamics.sources]
        names = [x.name for x in model.dynamics.states]
        return names, laws, model.dynamics.step, model.initial, model.safe, model.target, model.horizon

    def __eq__(self, other: object) -> bool:
        """Equal specifications are the same exact model. One model written in two ways may compare unequal."""
        return isinstance(other, Specification) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash((self.horizon, len(self.system.states)))


@dataclass(frozen=True, eq=False)
class Safety(Specification):
    """From `initial`, the state is in `safe` at each of the times 0 to `horizon`.

    >>> import sympy as sp
    >>> from sos_barriers import box, point
    >>> x = sp.Symbol("x")
    >>> Safety(System(x, x / 2), initial=point({x: 0.5}), safe=box({x: (-1, 1)}), horizon=10).safe
    (x >= -1) & (x <= 1)
    """


@dataclass(frozen=True, eq=False, kw_only=True)
class ReachAvoid(Specification):
    """From `initial`, the state is in `target` at some time up to `horizon`, and in `safe` up to and at it.

    So a target that pokes out of the safe set is cut to the safe set.
    """

    target: Any


def exact_model(spec: object) -> Model:
    if not isinstance(spec, Safety | ReachAvoid):
        raise ModelError(f"spec must be a Safety or a ReachAvoid, not {spec!r:.80}.")
    model: Model = vars(spec)["_exact"]
    return model


def read_state_set(condition: object, dynamics: Dynamics, what: str, rounded: list[str]) -> Set:
    tree = read_set(condition, dynamics.states, what, rounded, noise_symbols(dynamics.sources))
    note_drifted_floats(condition, rounded)
    if depth_of(tree) > _MAX_DEPTH:
        raise ModelError(f"{what} is nested more than {_MAX_DEPTH} deep. Write it with fewer levels of & and |.")
    for atom in atoms_of(tree):
        refuse_high_degree(atom.poly, what)
    return tree


def read_state(state: Any, dynamics: Dynamics, what: str) -> tuple[fmpq, ...]:
    """One state, given as a dictionary from symbols or their names, a sequence, or a lone number."""
    names = [x.name for x in dynamics.states]
    if isinstance(state, Mapping):
        by_name = {getattr(key, "name", key): value for key, value in state.items()}
        values = [by_name[name] for name in names] if set(by_name) == set(names) else []
    else:
        values = list(np.ravel(state if isinstance(state, np.ndarray) else np.array(state, dtype=object)))
    if len(values) != len(names):
        raise ModelError(f"{what} is {state!r}. Give one number for each of {', '.join(names)}.")
    return tuple(exact(value, f"{what} for {name}") for name, value in zip(names, values, strict=True))


def describe_event(spec: Specification) -> str:
    """The specification in words, to follow "the probability of"."""
    steps = f"{spec.horizon:,} step{'s' if spec.horizon > 1 else ''}"
    return f"staying safe for {steps}" if isinstance(spec, Safety) else f"safely reaching the target within {steps}"
