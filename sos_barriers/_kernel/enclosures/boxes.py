"""Ranges and slopes of the model's functions, and the truth of its sets, on arrays of boxes.

Each variable is first written exactly as origin + unit·t. That centres the polynomials, so that little cancels,
and it makes the ends of the boxes and most coefficients whole numbers, so that little is rounded.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from flint import fmpq

from ..deadline import heed
from ..exact.floats import rounded
from ..exact.intervals import End, Infinity, Interval
from ..exact.polynomials import Poly, by_powers, constant_term, ring, variables_of
from ..exact.sets import AllOf, AnyOf, Atom, Set
from ..model.hazards import hazards_of, named_by
from ..model.terms import Term
from .arrays import ZERO, Intervals, constant

# A larger common denominator is not cleared, as little would stay below 2**53.
_MAX_DENOMINATOR = 2**44


@dataclass(frozen=True)
class Variable:
    """The values origin + unit·t, for t in each interval of the span, without its ends where `open` is true."""

    origin: fmpq
    unit: fmpq
    span: Intervals
    open: Any = False

    def __getitem__(self, index: Any) -> Variable:
        """Indexes each array."""
        span = Intervals(self.span.lo[index], self.span.hi[index], self.span.size)
        return replace(self, span=span, open=self.open[index] if np.ndim(self.open) else self.open)

    def along(self, dimension: int, dimensions: int) -> Variable:
        """A list of intervals, laid along one dimension of an array."""
        return self[tuple(slice(None) if k == dimension else None for k in range(dimensions))]


def variable(sides: Sequence[Interval]) -> Variable:
    """Intervals that hold the given ones, and are the same if those have a small common denominator."""
    ends = [end for side in sides for end in (side.lo, side.hi) if not isinstance(end, Infinity)] or [fmpq(0)]
    origin, radius = (min(ends) + max(ends)) / 2, (max(ends) - min(ends)) / 2
    unit = radius / _denominator([(end - origin) / radius for end in ends]) if radius else fmpq(1)

    def scaled(end: End, side: int) -> float:
        return rounded((end + -origin) * (1 / unit), side)

    lo, hi = np.array([scaled(side.lo, -1) for side in sides]), np.array([scaled(side.hi, 1) for side in sides])
    whole = np.array_equal(lo, np.rint(lo)) and np.array_equal(hi, np.rint(hi))
    return Variable(origin, unit, Intervals(lo, hi, rounded(radius / unit, 1) if whole else math.inf))


def _denominator(numbers: Sequence[fmpq]) -> int:
    common = 1
    for number in numbers:
        if (common := math.lcm(common, int(number.q))) > _MAX_DENOMINATOR:
            return 1
    return common


class Horner:
    """A polynomial, as the sum of powers of its first variable times polynomials in the rest."""

    def __init__(self, poly: Poly) -> None:
        self.poly, self.variables = poly, variables_of(poly)
        parts = by_powers(poly, self.variables[0]) if self.variables else []
        self._parts = [(power, Horner(part)) for power, part in enumerate(parts) if part]
        self._constant = constant(constant_term(poly))

    def __call__(self, value: Any) -> Intervals:
        """Its range, where value(k) is that of the variable k."""
        if not self.variables:
            return self._constant
        x, (power, part) = value(self.variables[0]), self._parts[-1]
        total = part(value)
        for lower, part in reversed(self._parts[:-1]):
            total, power = total * x ** (power - lower) + part(value), lower
        return total * x**power if power else total

    @cached_property
    def partials(self) -> dict[int, Horner]:
        return {k: Horner(self.poly.derivative(k)) for k in self.variables}

    @cached_property
    def uses(self) -> list[int]:
        """Each variable, as often as the evaluation reads it."""
        top = self.variables[:1] * (self._parts[-1][0] if self._parts else 0)
        return top + [k for _, part in self._parts for k in part.uses]


class Frame:
    """The model's polynomials in the variables t. A term that picks among polynomials gets a unit of its own."""

    def __init__(self, variables: Sequence[Variable], terms: Sequence[Term] = ()) -> None:
        self.terms, self.count = terms, len(variables)
        gens = ring(self.count + len(terms)).gens()
        self._images = [v.origin + v.unit * t for v, t in zip(variables, gens, strict=False)] + [*gens[self.count :]]
        self.scales = [1] * len(gens)
        self.reads = [{k} for k in range(self.count)]
        self._known: dict[tuple[int, int | None], tuple[Poly, Horner, int]] = {}
        for k, term in enumerate(terms, self.count):
            self.reads.append(set().union(*(self.reads[j] for j in named_by(term.polys))))
            if values := term.candidates:
                self.scales[k] = _denominator([c for p in values for c in p.compose(*self._images).coeffs()])
                self._images[k] = gens[k] / self.scales[k]

    def scaled(self, poly: Poly, factor: int | None = None) -> tuple[Horner, int]:
        """A multiple of the polynomial, and the factor, which by default clears its denominators."""
        if (id(poly), factor) not in self._known:
            image = poly.compose(*self._images)
            chosen = factor or _denominator(image.coeffs())
            self._known[id(poly), factor] = poly, Horner(image * chosen), chosen
        return self._known[id(poly), factor][1:]


class Boxes:
    """All combinations of the variables' intervals, by broadcasting. The variables are in the frame's units."""

    def __init__(self, frame: Frame, variables: Sequence[Variable]) -> None:
        self._frame, self._variables = frame, variables
        self._values = {k: v.span for k, v in enumerate(variables)}
        self._slopes: dict[tuple[int, int], Intervals] = {}
        self._known: dict[int, dict[int, Any]] = {}
        self._wide = {k for k, v in enumerate(variables) if np.any(v.span.lo != v.span.hi)}

    def range(self, poly: Poly) -> Intervals:
        """On a box, the range of the polynomial at the points where it is defined. See `surely_defined`."""
        form, factor = self._frame.scaled(poly)
        return self._range(form).over(factor)

    def slope(self, poly: Poly, k: int) -> Intervals:
        """On a box, the range of (p(b) − p(a))/(b − a) times the box's side, for a and b that differ in variable k."""
        form, factor = self._frame.scaled(poly)
        span = self._variables[k].span
        side = Intervals(span.hi, span.hi, span.size) - Intervals(span.lo, span.lo, span.size)
        return (self._slope(form, k) * side).over(factor) if k in self._reads(form) & self._wide else ZERO

    def surely_defined(self, polys: Sequence[Poly]) -> Any:
        """True only on boxes at each point of which all the polynomials are defined.

        Rounding may hide that on the edge of a term's domain or guard. `open_hazards` is exact, for a whole game.
        """
        hazards = hazards_of(self._frame.terms, self._frame.count, named_by(polys))
        return ~self.may_hold(AnyOf(tuple(hazard.where for hazard in hazards)))

    def may_hold(self, tree: Set) -> Any:
        """False only on boxes that do not meet the set."""
        if not isinstance(tree, Atom):
            join, unit = (operator.and_, np.True_) if isinstance(tree, AllOf) else (operator.or_, np.False_)
            return reduce(join, map(self.may_hold, tree.parts), unit)
        form, factor = self._frame.scaled(tree.poly)
        g = self._range(form)
        if tree.error is not None:
            error = Horner(tree.error * factor)(lambda k: abs(self._original(k))).hi
            g = g + Intervals(-error, error)
        # A linear function does not reach its extremes on a box that is open along one of its variables.
        linear = [k for k in form.variables if k < self._frame.count] if form.poly.total_degree() == 1 else []
        reached = np.True_
        if linear == form.variables and tree.error is None:
            reached = ~reduce(operator.or_, (self._variables[k].open for k in linear), np.False_)
        above, below = (g.hi > 0) | (g.hi == 0) & reached, (g.lo < 0) | (g.lo == 0) & reached
        return {">": g.hi > 0, ">=": above, "==": above & below}[tree.relation]

    def _original(self, k: int) -> Intervals:
        if k >= self._frame.count:
            return self._value(k).over(self._frame.scales[k])
        return constant(self._variables[k].origin) + constant(self._variables[k].unit) * self._value(k)

    def _reads(self, form: Horner) -> set[int]:
        return set().union(*(self._frame.reads[k] for k in form.variables))

    def _range(self, form: Horner) -> Intervals:
        """Plain interval arithmetic, cut down by the mean value theorem if it reads a variable twice."""
        plain = form(self._value)
        uses = [j for k in form.uses for j in self._frame.reads[k] & self._wide]
        if len(uses) == len(set(uses)):
            return plain
        total = self._centres._range(form)
        for k in sorted(set(uses)):
            total = total + self._slope(form, k) * (self._value(k) - self._centres._value(k))
        return plain & total

    @cached_property
    def _centres(self) -> Boxes:
        """A point in each box."""

        def centre(v: Variable) -> Variable:
            lo, hi = v.span.lo, v.span.hi
            point = np.clip(np.nan_to_num(lo / 2 + hi / 2, posinf=0, neginf=0), lo, hi)
            return Variable(v.origin, v.unit, Intervals(point, point))

        return Boxes(self._frame, [centre(v) for v in self._variables])

    def _value(self, k: int) -> Intervals:
        heed()
        if k not in self._values:
            self._values[k] = self._frame.terms[k - self._frame.count].range(self._inside(k))
        return self._values[k]

    def _inside(self, k: int) -> _Inside:
        return _Inside(self, self._frame.scales[k], self._known.setdefault(k, {}))

    def _slope(self, form: Horner, k: int) -> Intervals:
        """The chain rule, which holds for difference quotients too."""
        parts = [
            partial(self._value) if j == k else partial(self._value) * self._term_slope(j, k)
            for j, partial in form.partials.items()
            if k in self._frame.reads[j]
        ]
        return reduce(operator.add, parts) if parts else ZERO

    def _term_slope(self, j: int, k: int) -> Intervals:
        heed()
        if (j, k) not in self._slopes:
            self._slopes[j, k] = self._frame.terms[j - self._frame.count].slope(self._inside(j), k)
        return self._slopes[j, k]


@dataclass(frozen=True)
class _Inside:
    """The boxes as one term sees them: each polynomial is multiplied by `scale`. `known` holds results by identity."""

    boxes: Boxes
    scale: int
    known: dict[int, Any]

    def range(self, poly: Poly) -> Intervals:
        if id(poly) not in self.known:
            self.known[id(poly)] = self.boxes._range(self.boxes._frame.scaled(poly, self.scale)[0])
        found: Intervals = self.known[id(poly)]
        return found

    def slope(self, poly: Poly, k: int) -> Intervals:
        return self.boxes._slope(self.boxes._frame.scaled(poly, self.scale)[0], k)

    def may_hold(self, tree: Set) -> Any:
        if id(tree) not in self.known:
            self.known[id(tree)] = self.boxes.may_hold(tree)
        return self.known[id(tree)]
