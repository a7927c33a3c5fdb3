"""A scalar law, scaled and shifted exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from ..._kernel.exact.balls import Ball, round_up
from ..._kernel.exact.floats import Floats
from ..._kernel.exact.intervals import Box, Interval
from ..._kernel.exact.numbers import ROUNDING, to_float, to_text
from ..numbers import exact, symbolic
from .algebra import shifted
from .discrete import Discrete
from .inputs import brief, radius_of, with_notes, with_radii
from .law import Law
from .named import Named, check_size, named
from .rules import Rule


def affine(law: Law, scale: object, shift: object, what: str, notes: Sequence[str] = ()) -> Law:
    """The law of scale·w + shift, for a scalar w."""
    rounded = list(notes)
    a, b = exact(scale, f"{what}: the scale", rounded), exact(shift, f"{what}: the shift", rounded)
    check_size(a, f"{what}: the scale")
    check_size(b, f"{what}: the shift")
    if a == 1 and b == 0 and not rounded:
        return law
    if a == 0:
        return Discrete([shift]).noting(rounded)
    if isinstance(law, Named) and law.name in ("uniform", "normal") and not law.notes:
        # These keep their family, and the variance of √2·w stays exact.
        first, second, factor, offset = (symbolic(x, what) for x in (*law.parameters, scale, shift))
        if law.name == "normal":
            return named("normal", [factor * first + offset, sp.expand(factor**2 * second)], what, notes)
        ends = [factor * first + offset, factor * second + offset]
        return named("uniform", ends if a > 0 else ends[::-1], what, notes)
    return Affine(law, a, b, (radius_of(scale, what), radius_of(shift, what)), tuple(rounded))


@dataclass(frozen=True, repr=False)
class Affine(Law):
    """The law of scale·w + shift. Build it with `affine`."""

    base: Law
    scale: fmpq
    shift: fmpq
    # Bounds on the errors of the scale and the shift. The notes tell apart the laws that differ in these.
    radii: tuple[fmpq, ...] = field(compare=False)
    notes: tuple[str, ...] = ()
    _moments: dict[int, fmpq] = field(default_factory=dict, init=False, compare=False)
    _errors: dict[int, fmpq] = field(default_factory=dict, init=False, compare=False)

    def __repr__(self) -> str:
        factor = "" if self.scale == 1 else f"{brief(self.scale)} * "
        offset = f" {'+' if self.shift > 0 else '-'} {brief(abs(self.shift))}" if self.shift else ""
        return f"{factor}({self.base}){offset}" if isinstance(self.base, Affine) else f"{factor}{self.base}{offset}"

    @property
    def dimension(self) -> int:
        return 1

    @property
    def assumptions(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.base.assumptions + self.notes))

    def moment(self, powers: tuple[int, ...]) -> fmpq:
        (order,) = powers
        if order not in self._moments:
            self._moments[order] = shifted(lambda k: self.base.moment((k,)), order, self.scale, self.shift)
        return self._moments[order]

    @property
    def exact(self) -> bool:
        return self.base.exact and not any(self.radii)

    @property
    def centre(self) -> tuple[fmpq, ...]:
        return (self.scale * self.base.centre[0] + self.shift,)

    def error(self, powers: tuple[int, ...]) -> fmpq:
        (order,), (origin,) = powers, self.base.centre

        def central(k: int) -> Ball:
            return Ball(shifted(lambda j: self.base.moment((j,)), k, 1, -origin), self.base.error((k,)))

        if order not in self._errors:
            scale, shift = map(Ball, (self.scale, self.shift), self.radii)
            offset = scale * origin + shift - self.centre[0]
            self._errors[order] = round_up(shifted(central, order, scale, offset).radius)
        return self._errors[order]

    def support(self) -> tuple[Box, ...]:
        scale, shift = map(self._enclosure, (self.scale, self.shift), self.radii)
        return tuple((side * scale + shift,) for (side,) in self.base.support())

    def _enclosure(self, constant: fmpq, radius: fmpq) -> Interval:
        # Files of version 1 have notes and no radii, and their proofs rest on this width.
        error = max(radius, abs(constant) * ROUNDING if self.notes else 0)
        return Interval(constant - error, constant + error)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self._image(self.base.sample(rng, count))

    def quadrature(self, count: int) -> Rule:
        nodes, weights = self.base.quadrature(count)
        return self._image(nodes), weights

    def quantiles_at(self, shares: Floats) -> Floats | None:
        values = self.base.quantiles_at(shares)
        return None if values is None else self._image(values)

    def _image(self, values: Floats) -> Floats:
        # Over a common denominator an integer atom is rounded once: 3·(1/10) is 0.3, where 3·0.1 is not.
        common = self.scale.q.lcm(self.shift.q)
        unit = fmpq(common if common < 2**53 else 1)
        return (to_float(self.scale * unit) * values + to_float(self.shift * unit)) / to_float(unit)

    def to_data(self, order: int) -> dict[str, Any]:
        data = {"law": "affine", "scale": to_text(self.scale), "shift": to_text(self.shift)}
        return with_notes(with_radii({**data, "of": self.base.to_data(order)}, self.radii), self.notes)
