"""The arguments of a system as they were given, kept for the guard."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp


@dataclass(frozen=True, eq=False)
class Given:
    """There is an expression and a label for each of `Dynamics.polys`.

    `limits` has a set or a pair for each input, disturbance and parameter, and `laws` the feedback law of some inputs.
    """

    states: tuple[Any, ...]
    expressions: tuple[Any, ...]
    labels: tuple[str, ...]
    limits: Mapping[sp.Symbol, frozenset[Any] | tuple[Any, ...]]
    inputs: frozenset[sp.Symbol]
    laws: Mapping[sp.Symbol, Any] = field(default_factory=dict)

    def in_order_of(self, states: Any, dynamics: Any) -> Given:
        """With lists, arrays, matrices and dictionaries unpacked afresh. Other containers stay as they were read."""
        parameters = tuple(x for x in self.states if x in self.limits)
        xs = _entries(states) or self.states[: len(self.states) - len(parameters)]
        expressions = _entries([dynamics.get(x) for x in xs] if isinstance(dynamics, dict) else dynamics)
        expressions = [*expressions, *parameters] if expressions else list(self.expressions)
        return replace(self, states=(*xs, *parameters), expressions=tuple(expressions))

    def closed(self, laws: Mapping[sp.Symbol, Any]) -> Given:
        return replace(self, laws={**self.laws, **{u: _copy(law) for u, law in laws.items()}})


def given_system(
    states: Sequence[Any],
    expressions: Sequence[Any],
    labels: Sequence[str],
    inputs: Any,
    disturbances: Any,
    parameters: Any,
) -> Given:
    limits: dict[sp.Symbol, frozenset[Any] | tuple[Any, ...]] = {
        symbol: frozenset(values) if isinstance(values, set | frozenset | sp.FiniteSet) else tuple(map(_copy, values))
        for symbol, values in {**(inputs or {}), **(disturbances or {}), **(parameters or {})}.items()
    }
    return Given(tuple(states), tuple(expressions), tuple(labels), limits, frozenset(inputs or ()))


def _entries(values: Any) -> list[Any] | None:
    if isinstance(values, np.ndarray):
        values = list(np.asarray(values).flat)
    if not isinstance(values, list | tuple | sp.MatrixBase):
        is_scalar = isinstance(values, int | float | np.number | sp.Expr) and not getattr(values, "is_Matrix", False)
        return [values] if is_scalar else None
    parts = [_entries(part) for part in values]
    return None if any(part is None for part in parts) else [entry for part in parts for entry in part or ()]


def _copy(value: Any) -> Any:
    return value.copy() if isinstance(value, np.ndarray) else value
