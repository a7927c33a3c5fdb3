"""The calls that a method contributes to a sweep."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from .._model.specs import Specification


@dataclass(frozen=True)
class Choices:
    """What a sweep asks for: the arguments that it names itself, by name, and its other `options`."""

    sides: Sequence[str]
    arguments: Mapping[str, Any]
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Variant:
    """One call with all its arguments fixed. It gives a `Certificate` for each of `sides`, and it can be pickled.

    `options` names the options of `sweep` that the call can take. The other fields are for its rows in the table.
    """

    call: Callable[[], Sequence[Any]]
    sides: tuple[str, ...]
    options: frozenset[str]
    template: str | None = None
    degree: int | None = None
    alpha: float | None = None
    searches_alpha: bool = False


def one_call_a_side(certify: Callable[..., Any], spec: Specification, choices: Choices) -> list[Variant]:
    """The variants of a function `certify(spec, *, side, ...)`, which gets those of the options that it has."""
    names = frozenset(inspect.signature(certify).parameters) - {"spec", "side"}
    own = {name: value for name, value in choices.options.items() if name in names}
    return [Variant(partial(_listed, certify, spec, side=side, **own), (side,), names) for side in choices.sides]


def _listed(certify: Callable[..., Any], spec: Specification, **arguments: Any) -> list[Any]:
    return [certify(spec, **arguments)]
