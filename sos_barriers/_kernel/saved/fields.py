"""The parts of which files are made: typed fields, numbers, polynomials and sets.

Reading accepts only what writing can produce, and builds objects from numbers and names alone. Whatever is wrong is
a `ModelError`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from flint import fmpq

from ..._errors import ModelError
from ..exact.indexed import IndexedTuple
from ..exact.intervals import Interval
from ..exact.numbers import from_text
from ..exact.polynomials import Poly, Powers, from_terms, scattered
from ..exact.sets import AllOf, AnyOf, Atom, Set
from ..model.limits import MAX_DEGREE, MAX_TERMS
from ..model.model import Model

T = TypeVar("T")


@dataclass(frozen=True)
class Heading:
    """What a file says of all its proofs, and the limit `max_size` on the work of checking each."""

    version: int
    model: Model
    side: str
    max_size: float


def field(data: dict[str, Any], key: str, kind: type[T]) -> T:
    if key not in data:
        raise ModelError(f"The field {key!r} is missing.")
    return typed(data[key], kind, f"The field {key!r}")


def refuse_other_keys(data: dict[str, Any], keys: str) -> None:
    """A reader of the file would take such a field for part of what is proven."""
    for key in sorted(set(data) - set(keys.split())):
        raise ModelError(f"The field {key!r:.60} is not part of the format.")


def typed(value: Any, kind: type[T], what: str) -> T:
    if type(value) is not kind:
        raise ModelError(f"{what} should be of type {kind.__name__}, but is {value!r:.60}.")
    return value


def items(data: dict[str, Any], key: str, kind: type[T]) -> list[T]:
    return [typed(item, kind, f"An entry of {key!r}") for item in field(data, key, list)]


def records(data: dict[str, Any], key: str, keys: str) -> list[dict[str, Any]]:
    found = items(data, key, dict)
    for record in found:
        refuse_other_keys(record, keys)
    return found


def pair(value: Any, what: str) -> list[Any]:
    if len(typed(value, list, what)) != 2:
        raise ModelError(f"{what} should be a pair, but is {value!r:.60}.")
    return list(value)


def read_numbers(data: dict[str, Any]) -> dict[str, fmpq]:
    return {name: from_text(text, f"The value of {name!r}") for name, text in data.items()}


def distinct(names: Sequence[str]) -> list[str]:
    """Variables may share a name, as noise may with a state, but the file tells them apart by name."""
    taken: dict[str, None] = {}
    for name in names:
        while name in taken:
            name += "'"
        taken[name] = None
    return list(taken)


def read_powers(powers: Sequence[Any], count: int) -> Powers:
    if len(powers) != count or any(type(k) is not int or k < 0 for k in powers):
        raise ModelError(f"The exponents {powers!r:.60} should be {count} whole numbers.")
    if sum(powers) > MAX_DEGREE or math.prod(k + 1 for k in powers) > MAX_TERMS:
        raise ModelError(f"The exponents {powers!r:.60} are too large.")
    return tuple(powers)


def read_polynomial(data: Any, names: Sequence[str]) -> Poly:
    pairs = [pair(term, "A term") for term in typed(data, list, "A polynomial")]
    places = IndexedTuple.of(names).places
    for _, powers in pairs:
        if not typed(powers, dict, "A monomial").keys() <= places.keys():
            raise ModelError(f"The monomial {powers!r:.60} names a variable that does not belong there.")
    named = list({name for _, powers in pairs for name in powers}) or names[:1]
    terms = {
        read_powers([powers.get(x, 0) for x in named], len(named)): from_text(c, "A coefficient") for c, powers in pairs
    }
    if len(terms) != len(pairs):
        raise ModelError("A polynomial has the same monomial twice.")
    return scattered(from_terms(len(named), terms), [places[name] for name in named], len(names))


def read_set(data: dict[str, Any], names: Sequence[str]) -> Set:
    names = IndexedTuple.of(names)
    if data.keys() > {"error", "name"}:
        atom = read_set({key: value for key, value in data.items() if key not in ("error", "name")}, names)
        error = read_polynomial(data["error"], names)
        if not isinstance(atom, Atom) or not error or min(error.coeffs()) < 0:
            raise ModelError("An error should belong to one inequality, and have positive coefficients.")
        return Atom(atom.poly, atom.relation, error, field(data, "name", str))
    match list(data):
        case ["all" | "any" as key]:
            parts = tuple(read_set(part, names) for part in items(data, key, dict))
            return AllOf(parts) if key == "all" else AnyOf(parts)
        case [">= 0" | "> 0" | "== 0" as key]:
            return Atom(read_polynomial(data[key], names), ">=" if key == ">= 0" else ">" if key == "> 0" else "==")
    raise ModelError(f"A set should have one key, 'all', 'any', '>= 0', '> 0' or '== 0', not {list(data)!r:.60}.")


def read_interval(data: Any) -> Interval:
    interval = Interval(*(from_text(end, "An end of an interval") for end in pair(data, "An interval")))
    if interval.empty:
        raise ModelError(f"The interval {data!r:.60} has its high end first.")
    return interval
