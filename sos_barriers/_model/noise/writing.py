"""Distributions as JSON data. The kernel's `distributions/saved.py` describes the format, and reads it."""

from collections.abc import Iterable, Sequence
from typing import Any

from flint import fmpq

from ..._kernel.distributions.affine import Affine
from ..._kernel.distributions.base import Distribution
from ..._kernel.distributions.finite import Finite
from ..._kernel.distributions.gaussian import Gaussian
from ..._kernel.distributions.moments import KnownMoments, Recorded
from ..._kernel.distributions.named import Named
from ..._kernel.exact.intervals import End, Infinity
from ..._kernel.exact.numbers import to_text
from .numerical import Numerical


def to_data(distribution: Distribution, order: int) -> dict[str, Any]:
    """Data from which the kernel rebuilds the support, and the moments and their errors up to `order`."""
    data: dict[str, Any]
    radii: Sequence[fmpq] = ()
    match distribution:
        case Numerical():
            return to_data(distribution.recorded(order), order)
        case Named():
            ends = dict(zip(distribution.formulas.parameters, map(_end_to_text, distribution.parameters), strict=True))
            data, radii, notes = {"law": distribution.name, **ends}, distribution.radii, distribution.notes
        case Affine():
            data = {"law": "affine", "scale": to_text(distribution.scale), "shift": to_text(distribution.shift)}
            data["of"], radii, notes = to_data(distribution.base, order), distribution.radii, distribution.notes
        case Gaussian():
            mean, *covariance = map(_texts, (distribution.mean, *distribution.covariance))
            data = {"law": "multivariate-normal", "mean": mean, "covariance": covariance}
            radii, notes = [radius for row in distribution.radii for radius in row], distribution.notes
        case Finite():
            data, notes = _finite(distribution), distribution.assumptions
        case KnownMoments():
            data, notes = {"law": "moments", **_listed(distribution)}, distribution._notes
        case Recorded():
            data, notes = (
                {"law": "numerical", "description": distribution.description, **_listed(distribution)},
                distribution.notes,
            )
        case _:
            raise TypeError(f"{type(distribution).__name__} has no saved form.")
    return data | ({"radii": _texts(radii)} if any(radii) else {}) | ({"assumptions": list(notes)} if notes else {})


def _finite(table: Finite) -> dict[str, Any]:
    data = {"law": "discrete", "values": list(map(_texts, table.atoms)), "probabilities": _texts(table.masses)}
    errors = {"rounded": _texts(sorted(table._rounded)), "mass_error": to_text(table.mass_error)}
    return data if table.exact else data | errors


def _listed(known: KnownMoments | Recorded) -> dict[str, Any]:
    ends = {"lo": _end_to_text(known.interval.lo), "hi": _end_to_text(known.interval.hi)}
    errors = {"centre": to_text(known.stated.centre), "radii": _texts(known.stated.radii[1:])} if known.stated else {}
    return {"moments": _texts(known.values[1:]), **ends, **errors}


def _texts(numbers: Iterable[fmpq]) -> list[str]:
    return [to_text(number) for number in numbers]


def _end_to_text(end: End) -> str | None:
    """An end as it is saved: null where it is infinite."""
    return None if isinstance(end, Infinity) else to_text(end)
