"""Numbers known to within a radius, in rational arithmetic, which gives the same result on every machine."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from flint import fmpq

from .numbers import binary_scale


@dataclass(frozen=True)
class Ball:
    """The numbers within `radius` of `middle`. It mixes with rationals, and its middle follows them exactly."""

    middle: fmpq
    radius: fmpq

    def __bool__(self) -> bool:
        return bool(self.middle or self.radius)

    def __neg__(self) -> Ball:
        return Ball(-self.middle, self.radius)

    def __add__(self, other: Operand) -> Ball:
        other = as_ball(other)
        return Ball(self.middle + other.middle, self.radius + other.radius)

    def __sub__(self, other: Operand) -> Ball:
        return self + -other

    def __rsub__(self, other: Operand) -> Ball:
        return -self + other

    def __mul__(self, other: Operand) -> Ball:
        other = as_ball(other)
        radius = abs(self.middle) * other.radius + self.radius * (abs(other.middle) + other.radius)
        return Ball(self.middle * other.middle, round_up(radius))

    def __truediv__(self, other: Operand) -> Ball:
        other = as_ball(other)
        size = abs(other.middle)
        if size <= other.radius:
            raise ZeroDivisionError("a ball that holds zero")
        return self * Ball(1 / other.middle, other.radius / (size * (size - other.radius)))

    def __rtruediv__(self, other: Operand) -> Ball:
        return as_ball(other) / self

    def __pow__(self, power: int) -> Ball:
        size = abs(self.middle)
        return Ball(self.middle**power, round_up((size + self.radius) ** power - size**power))

    __radd__ = __add__
    __rmul__ = __mul__


Operand: TypeAlias = "Ball | fmpq | int"


def as_ball(number: Operand) -> Ball:
    return number if isinstance(number, Ball) else Ball(fmpq(number), fmpq(0))


def round_up(size: fmpq) -> fmpq:
    """A number of about eight bits that is at least as large. Error bounds need no more."""
    step = binary_scale(size) / 2**8
    return (size / step).ceil() * step
