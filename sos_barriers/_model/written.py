"""A system in SymPy's terms, as its user wrote it. The kernel knows its variables only by name and index.

`written(dynamics)` is the one way to the symbols, the expressions and the limits. Where there is only exact data, as
in a loaded file, they are derived from it when they are first asked for.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp

from .._errors import ModelError
from .._kernel.exact.indexed import IndexedTuple
from .._kernel.model.differential import Coefficients, DifferentialEquation, no_step
from .._kernel.model.dynamics import ClosedLoop, Dynamics
from .._kernel.saved.fields import distinct
from .chosen import WrittenLimits, chosen_to_sympy
from .expressions import to_sympy
from .guard.given import Given, given_system
from .matrices import LinearStep
from .substitution import substituted
from .terms import terms_to_sympy


@dataclass(frozen=True, eq=False)
class Written:
    """The symbols of a system's variables, and its step: as the user gave it, or the dynamics to derive it from.

    `states` ends with the symbols of the `parameters`.
    `noise` has a plain symbol for each component of each source, in order.
    """

    states: tuple[sp.Symbol, ...]
    inputs: tuple[WrittenLimits, ...]
    disturbances: tuple[WrittenLimits, ...]
    noise: tuple[sp.Symbol, ...]
    step: tuple[sp.Expr, ...] | LinearStep | Dynamics
    # For an SDE, which has its `Coefficients.entries` in place of a step.
    is_continuous: bool = False
    # The arguments before any reading, for the guard.
    given: Given | None = None
    parameters: tuple[WrittenLimits, ...] = ()

    @cached_property
    def symbols(self) -> IndexedTuple:
        """A symbol for each of `Dynamics.names`."""
        return IndexedTuple((*self.states, *(c.symbol for c in (*self.inputs, *self.disturbances)), *self.noise))

    @property
    def expressions(self) -> tuple[sp.Expr, ...]:
        """The next value of each state. Estimates evaluate these, and so share no reading with a proof."""
        return no_step() if self.is_continuous else self.entries

    @cached_property
    def entries(self) -> tuple[sp.Expr, ...]:
        """An expression for each of `Dynamics.polys`, in either kind of time."""
        if isinstance(self.step, tuple):
            return self.step
        if isinstance(self.step, LinearStep):
            return self.step()
        if isinstance(self.step, ClosedLoop):
            plant = written(self.step.plant)
            laws = (to_sympy(law, plant.states) for law in self.step.laws)
            clipped = {
                u.symbol: sp.Max(u.written[0], sp.Min(u.written[1], law, evaluate=False), evaluate=False)
                for u, law in zip(plant.inputs, laws, strict=True)
            }
            return tuple(substituted(f, clipped) for f in plant.expressions)
        try:
            meanings = terms_to_sympy(self.step.terms, self.symbols)
            return tuple(to_sympy(f, meanings) for f in self.step.polys)
        except TypeError as error:  # SymPy's refusal to compare numbers that are not real.
            raise ModelError(f"A term of the dynamics is not real. {error}") from None


@dataclass(frozen=True, eq=False, kw_only=True)
class _ReadDynamics(Dynamics):
    """Dynamics that remember what they were read from, also in a copy or a pickle."""

    original: Written


@dataclass(frozen=True, eq=False, kw_only=True)
class _ReadEquation(DifferentialEquation):
    original: Written


def written(dynamics: Dynamics) -> Written:
    """The dynamics as they were written or, if they never were, in plain symbols of the same names."""
    if isinstance(dynamics, _ReadDynamics | _ReadEquation):
        return dynamics.original
    return _derived(dynamics)


def written_coefficients(dynamics: Dynamics) -> Coefficients[sp.Expr]:
    """The drift, the diffusion and the jumps of an SDE, in the `symbols` of `written(dynamics)`."""
    assert isinstance(dynamics, DifferentialEquation)
    return dynamics.coefficients.filled(written(dynamics).entries)


@lru_cache(maxsize=64)
def _derived(dynamics: Dynamics) -> Written:
    if isinstance(dynamics, ClosedLoop):
        return replace(written(dynamics.plant), inputs=(), step=dynamics, given=None)
    return in_symbols(dynamics, [sp.Symbol(name) for name in distinct(dynamics.names)])


def in_symbols(dynamics: Dynamics, symbols: Sequence[sp.Symbol]) -> Written:
    """Exact dynamics in these symbols, one for each of its `names`. No expression is built until one is needed."""
    rest = iter(symbols[dynamics.count :])
    inputs, disturbances = (
        tuple(chosen_to_sympy(variable, next(rest)) for variable in some)
        for some in (dynamics.inputs, dynamics.disturbances)
    )
    states = tuple(symbols[: dynamics.count])
    parameters = tuple(map(chosen_to_sympy, dynamics.parameters, states[dynamics.first_parameter :]))
    return Written(states, inputs, disturbances, tuple(rest), dynamics, dynamics.is_continuous, parameters=parameters)


def remembering(dynamics: Dynamics, original: Written) -> Dynamics:
    """The same dynamics, for which `written` gives this."""
    return _ReadDynamics(*(getattr(dynamics, field.name) for field in fields(Dynamics)), original=original)


def as_equation(read: Dynamics, shape: Coefficients[Any]) -> Dynamics:
    """The SDE of this shape whose entries were read as the components of a step."""
    shared = {field.name: getattr(read, field.name) for field in fields(Dynamics) if field.name != "step"}
    original = replace(written(read), is_continuous=True)
    return _ReadEquation(**shared, coefficients=shape.filled(read.step), original=original)


def given_of(dynamics: Dynamics) -> Given:
    """What the guard compares the dynamics with. For exact data, that is the expressions derived from it."""
    original = written(dynamics)
    if original.given:
        return original.given
    chosen = original.inputs, original.disturbances, original.parameters
    limits = ({c.symbol: c.limits for c in some} for some in chosen)
    return given_system(original.states, original.entries, ["The dynamics"] * len(dynamics.polys), *limits)


def with_given(dynamics: Dynamics, given: Given) -> Dynamics:
    """For dynamics that were read from expressions."""
    changes: dict[str, Any] = {"original": replace(written(dynamics), given=given)}
    return replace(dynamics, **changes)
