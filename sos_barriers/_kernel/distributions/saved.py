"""Distributions from saved data. The format is final: files that exist must open for ever.

A distribution is an object whose "law" names its kind. Every number is a string, and an infinite end is null.

    a name in CATALOGUE   its parameters
    affine                scale, shift, of (a scalar distribution)
    multivariate-normal   mean (a list), covariance (a list of rows)
    discrete              values (a list of rows), probabilities
    moments               moments (from order 1), lo, hi
    numerical             description, moments (from order 1), lo, hi, assumptions

Any of them may have "assumptions", a list of sentences, such as how its numbers were rounded. Where those have
errors, "radii" bounds them: one for each parameter, or for each number of the mean and then of the covariance,
or for each moment about "centre". A discrete distribution has "rounded", the values that are, and "mass_error".
"""

from typing import Any

from flint import fmpq

from ..._errors import ModelError, unknown_name
from ..exact.intervals import INF, End, Interval
from ..exact.numbers import from_text
from .affine import Affine
from .base import Distribution, check_size
from .finite import finite
from .gaussian import gaussian
from .moments import Errors, KnownMoments, Recorded
from .named import CATALOGUE, named

_KEYS = {name: row.parameters for name, row in CATALOGUE.items()} | {
    "affine": ("scale", "shift", "of"),
    "multivariate-normal": ("mean", "covariance"),
    "discrete": ("values", "probabilities"),
    "moments": ("moments", "lo", "hi"),
    "numerical": ("description", "moments", "lo", "hi", "assumptions"),
}
_ERROR_KEYS = {"discrete": {"rounded", "mass_error"}, "moments": {"centre", "radii"}, "numerical": {"centre", "radii"}}
_OPEN_ENDS = {"lo": -INF, "hi": INF}
_MAX_NESTING = 4


def distribution_from_data(data: object) -> Distribution:
    """The distribution that a file describes. Whatever is wrong with the data is a `ModelError`."""
    return _read(data, _MAX_NESTING)


def _read(data: object, nesting: int) -> Distribution:
    if not isinstance(data, dict) or not isinstance(kind := data.get("law"), str):
        raise ModelError('A saved distribution must be an object whose "law" is a name such as "uniform".')
    if kind not in _KEYS:
        raise unknown_name("saved distribution", kind[:60], _KEYS)
    what, keys = f"the saved {kind} distribution", {"law", *_KEYS[kind]}
    if not keys <= data.keys() or data.keys() - keys - {"assumptions"} not in (set(), _ERROR_KEYS.get(kind, {"radii"})):
        raise ModelError(f"The keys of {what} must be {sorted(keys)}, not {list(data)!r:.200}.")
    notes = _list(data.get("assumptions", []), f"The assumptions of {what}")
    if not all(isinstance(note, str) for note in notes):
        raise ModelError(f"The assumptions of {what} must be sentences in quotes.")

    if not notes and kind != "moments" and data.keys() - keys - {"assumptions"}:
        notes = ["Some of its numbers are rounded."]

    def number(key: str) -> fmpq:
        return from_text(data[key], f"The {key} of {what}")

    def end(key: str) -> End:
        return _OPEN_ENDS[key] if data[key] is None and key in _OPEN_ENDS else number(key)

    def numbers(items: object, key: str) -> list[fmpq]:
        label = f"the {key} of {what}"
        return [from_text(item, f"An entry of {label}") for item in _list(items, f"The {key} of {what}")]

    def rows(key: str) -> list[list[fmpq]]:
        return [numbers(row, f"rows of the {key}") for row in _list(data[key], f"The {key} of {what}")]

    def radii(count: int) -> tuple[fmpq, ...]:
        found = numbers(data.get("radii", ["0"] * count), "radii")
        if len(found) != count or any(radius < 0 for radius in found):
            raise ModelError(f"The radii of {what} must be {count} numbers, none of them negative.")
        return tuple(found)

    def moments() -> tuple[fmpq, ...]:
        return fmpq(1), *numbers(data["moments"], "moments")

    def stated() -> Errors | None:
        return Errors(number("centre"), (fmpq(0), *radii(len(data["moments"])))) if "centre" in data else None

    if kind in CATALOGUE:
        return named(kind, [end(key) for key in _KEYS[kind]], what.capitalize(), notes, radii(len(_KEYS[kind])))
    if kind == "multivariate-normal":
        mean, covariance = numbers(data["mean"], "mean"), rows("covariance")
        flat = iter(radii(sum(map(len, [mean, *covariance]))))
        errors = [[next(flat) for _ in row] for row in (mean, *covariance)]
        return gaussian(mean, covariance, what.capitalize(), notes, errors)
    if kind == "discrete":
        table = finite(rows("values"), numbers(data["probabilities"], "probabilities"), what.capitalize()).noting(notes)
        return (
            table.with_errors(numbers(data["rounded"], "rounded"), number("mass_error")) if "rounded" in data else table
        )
    if kind == "moments":
        return KnownMoments(moments(), Interval(end("lo"), end("hi"))).restored(notes, stated())
    if kind == "numerical":
        if not isinstance(data["description"], str) or not notes:
            raise ModelError(f"The description and assumptions of {what} must say what it stands for.")
        return Recorded(data["description"], moments(), Interval(end("lo"), end("hi")), tuple(notes), stated())
    if not nesting:
        raise ModelError(f"Saved affine distributions are nested more than {_MAX_NESTING} deep.")
    base, scale, shift = _read(data["of"], nesting - 1), number("scale"), number("shift")
    if base.dimension != 1:
        raise ModelError(f"A saved affine image must be of a scalar distribution, not of {base}.")
    check_size(scale, f"The scale of {what}")
    check_size(shift, f"The shift of {what}")
    return Affine(base, scale, shift, radii(2), tuple(notes))


def _list(value: object, what: str) -> list[Any]:
    if not isinstance(value, list):
        raise ModelError(f"{what} must be a list, not {value!r:.60}.")
    return value
