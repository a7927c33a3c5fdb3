"""The expectation of an exact polynomial: its noise is removed by putting in the moments."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

from ..._errors import ModelError
from ..deadline import heed
from ..distributions.base import Distribution
from ..exact.polynomials import Poly, Powers, by_powers


@dataclass(frozen=True)
class Source:
    """One independent source of noise: a distribution, and a name for each of its components."""

    names: tuple[str, ...]
    distribution: Distribution

    @property
    def name(self) -> str:
        return ", ".join(self.names)


def noise_count(sources: Sequence[Source]) -> int:
    """The number of variables that the sources have together."""
    return sum(len(source.names) for source in sources)


def average(poly: Poly, sources: Sequence[Source]) -> Poly:
    """The expectation over the last variables, which are the sources' components in order."""
    first = poly.context().nvars() - noise_count(sources)
    degrees = poly.degrees()
    for source in sources:
        try:
            # Asked for first, since another source's mean of zero could hide a term that is not integrable.
            if source.distribution.dimension == 1 and degrees[first] > 0:
                source.distribution.moment((int(degrees[first]),))
            poly = _average_over(poly, source.distribution, first, ())
        except ModelError as error:
            raise ModelError(f"The noise {source.name}: {error}") from None
        first += source.distribution.dimension
    return poly


def _average_over(poly: Poly, distribution: Distribution, first: int, powers: Powers) -> Poly:
    """E[w^powers · poly], where poly no longer has the components that `powers` covers."""
    heed()
    if len(powers) == distribution.dimension:
        return poly * distribution.moment(powers) if any(powers) else poly
    total = poly.context().constant(0)
    for power, part in enumerate(by_powers(poly, first + len(powers))):
        if part:
            total += _average_over(part, distribution, first, (*powers, power))
    return total


def average_errors(poly: Poly, sources: Sequence[Source]) -> dict[Hashable, Poly]:
    """Polynomials e, free of the noise, with |true E poly − average(poly, sources)| ≤ Σ |e| at every point.

    Each is linear in poly, and one that is missing is zero. Its label lists the moments whose errors it is for.
    """
    if all(source.distribution.exact for source in sources):
        return {}
    first = poly.context().nvars() - noise_count(sources)
    # The true expectation over a source is `average` plus each moment's error times its coefficient.
    parts: dict[tuple[tuple[int, Powers], ...], Poly] = {(): poly}
    for index, source in enumerate(sources):
        distribution, before, parts = source.distribution, parts, {}
        try:
            for label, part in before.items():
                if not distribution.exact:
                    for powers, coefficient in _about_centre(part, distribution, first, ()):
                        if any(powers) and (size := distribution.error(powers)):
                            parts[(*label, (index, powers))] = size * coefficient
                parts[label] = _average_over(part, distribution, first, ())
        except ModelError as error:
            raise ModelError(f"The noise {source.name}: {error}") from None
        first += distribution.dimension
    return {label: parts[label] for label in sorted(parts) if label and parts[label]}


def _about_centre(poly: Poly, distribution: Distribution, first: int, powers: Powers) -> Iterator[tuple[Powers, Poly]]:
    """The coefficient of each power of w − centre, the highest first."""
    if len(powers) == distribution.dimension:
        yield powers, poly
        return
    variable, images = first + len(powers), list(poly.context().gens())
    images[variable] += distribution.centre[len(powers)]
    for power, part in reversed(list(enumerate(by_powers(poly.compose(*images), variable)))):
        if part:
            yield from _about_centre(part, distribution, first, (*powers, power))
