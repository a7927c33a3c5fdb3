"""A scalar distribution, scaled and shifted exactly."""

from dataclasses import dataclass, field

from flint import fmpq

from ..exact.balls import Ball, round_up
from ..exact.intervals import Box, Interval
from ..exact.numbers import ROUNDING
from .algebra import shifted
from .base import Distribution, Powers, brief


@dataclass(frozen=True, repr=False)
class Affine(Distribution):
    """The distribution of scale·w + shift."""

    base: Distribution
    scale: fmpq
    shift: fmpq
    # Bounds on the errors of the scale and the shift. The notes tell apart the distributions that differ in these.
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

    def moment(self, powers: Powers) -> fmpq:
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

    def error(self, powers: Powers) -> fmpq:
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

    def _parameter_radii(self) -> tuple[object, ...]:
        return self.radii, self.base._parameter_radii()
