"""Compares the exact step with the equations as they were given, each on its own variables."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq

from ..._errors import ModelError, UndefinedStep
from ..._kernel.deadline import heed
from ..._kernel.enclosures.arrays import EXACT, Intervals
from ..._kernel.enclosures.boxes import Boxes, Frame, Variable
from ..._kernel.exact.floats import rounded
from ..._kernel.exact.intervals import INF, Box, Interval
from ..._kernel.exact.numbers import from_float
from ..._kernel.exact.polynomials import Poly, gathered, ring, variables_of
from ..._kernel.exact.ranges import enclosure
from ..._kernel.exact.sets import AnyOf, complement
from ..._kernel.game.definedness import outer_sides
from ..._kernel.model.chosen import InputOrDisturbance
from ..._kernel.model.formulas import sets_of
from ..._kernel.model.hazards import Hazard, hazards_of, named_by
from ..._kernel.model.model import Model
from ..._kernel.model.terms import Term
from ..._kernel.model.visitors import Printer
from ..written import given_of, written
from .given import Given
from .points import Values, points, values_of_chosen, values_of_noise, values_within
from .reference import UNDEFINED, UNSURE, Reference, inexact, number, variables_in
from .running import RunningStates
from .sets import misread, point_text

# About this many monomials are evaluated for a model, unless it is very large.
_BUDGET = 3000
# The reference's rounded numbers are good to far less than this, relatively.
_SLACK = 1e-20


class _Enclosure(NamedTuple):
    """What the kernel says of one equation at one point: its value, and a hazard that surely applies, if any does."""

    point: Box
    value: Interval
    surely_defined: bool
    hazard: Hazard | None


def check_step(model: Model, window: Box | None = None) -> None:
    """Raises a `ModelError` if the step was misread, and an `UndefinedStep` if it has no value where a run goes on.

    Along a state that is unbounded where runs go on, the second is only looked for in the initial set or the `window`.
    """
    original, given = written(model.dynamics), given_of(model.dynamics)
    if given.states != original.states or len(given.expressions) != len(model.dynamics.polys):
        raise misread("The list of states", f"it is {given.states!s:.200}, but was read as {original.states!s:.200}")
    _check_limits(model, given)
    comparison = _Comparison(model, given, window)
    for label, equation, poly in zip(given.labels, given.expressions, model.dynamics.polys, strict=True):
        heed()
        comparison.check(label, equation, poly)


def _check_limits(model: Model, given: Given) -> None:
    dynamics, places = model.dynamics, written(model.dynamics).symbols.places
    chosen = dict(enumerate((*dynamics.parameters, *dynamics.inputs, *dynamics.disturbances), dynamics.first_parameter))
    for symbol, limits in given.limits.items():
        index = places.get(symbol, -1)
        same_role = index in chosen and (0 <= index - dynamics.count < len(dynamics.inputs)) == (symbol in given.inputs)
        if symbol not in given.laws and not (same_role and _has_limits(chosen[index], limits)):
            raise misread(f"The range of {symbol}, {limits!s:.200},", "its exact form has other values")


def _has_limits(exact: InputOrDisturbance, limits: frozenset[Any] | tuple[Any, ...]) -> bool:
    values = list(map(number, limits))
    if exact.finite != isinstance(limits, frozenset):
        return False
    if not exact.finite:
        return all(map(may_hold, exact.enclosures, values)) and all(may_hold(exact.cover[0], end) for end in values)
    # Two spellings of one value, as 0.1 and 1/10, are listed once.
    ordered = sorted({value for value in values if value is not UNSURE}, key=inexact)
    if len(ordered) == len(exact.cover) and all(map(may_hold, exact.cover, ordered)):
        return True
    table = np.array([[may_hold(side, value) for value in values] for side in exact.cover])
    return bool(table.any(axis=0).all() and table.any(axis=1).all())


def may_hold(side: Interval, value: Any) -> bool:
    """Whether the interval may hold a number that the reference gave."""
    if value is UNSURE or isinstance(value, fmpq):
        return value is UNSURE or bool(side.lo <= value <= side.hi)
    slack = abs(value) * _SLACK
    return (not side.has_lo or inexact(side.lo) <= value + slack) and (
        not side.has_hi or value - slack <= inexact(side.hi)
    )


class _Comparison:
    def __init__(self, model: Model, given: Given, window: Box | None) -> None:
        self._model, self._given, self._window = model, given, window
        self._dynamics = dynamics = model.dynamics
        self._first, self._places = len(dynamics.names), written(dynamics).symbols.places
        self._hazards = hazards_of(dynamics.terms, self._first, named_by(dynamics.polys))
        monomials = sum(map(len, (*dynamics.polys, *(poly for term in dynamics.terms for poly in term.polys))))
        self._count = min(max(_BUDGET // (monomials + 1), 4), 48)
        # Equations that are alike, as in a ring, share the kernel's side of the comparison.
        self._known: dict[object, list[_Enclosure]] = {}

    @cached_property
    def _running(self) -> RunningStates:
        return RunningStates(self._model, self._window)

    @cached_property
    def _blocks(self) -> dict[int, tuple[Sequence[int], Values]]:
        """For each variable, those whose values are picked together with it, and those values."""
        dynamics = self._dynamics
        # A formula's automaton may take long to build, and for a polynomial any points will do.
        sets = sets_of(self._model.formula) if dynamics.terms else ()
        sides = self._running.sides if self._hazards else outer_sides(AnyOf(tuple(sets))) or {}
        values = [values_within(sides.get(k, Interval()).shortened(8), Interval()) for k in range(dynamics.count)]
        values += map(values_of_chosen, (*dynamics.inputs, *dynamics.disturbances))
        blocks: dict[int, tuple[Sequence[int], Values]] = {k: ([k], own) for k, own in enumerate(values)}
        tested = set().union(*(dynamics.reads(poly) for term in dynamics.terms for poly in term.parts[0]))
        for source, indices in zip(dynamics.sources, dynamics.source_indices, strict=True):
            drawn = bool(self._hazards) and not tested.isdisjoint(indices)
            blocks |= dict.fromkeys(indices, (indices, values_of_noise(source.distribution, drawn)))
        return blocks

    @cached_property
    def _random(self) -> dict[str, int]:
        """The variables of SymPy's random variables, by name. They follow any declared noise of the same name."""
        return {self._dynamics.names[k]: k for indices in self._dynamics.source_indices for k in indices}

    def _index(self, leaf: sp.Basic) -> int | None:
        if isinstance(leaf, sp.Symbol):
            return self._places.get(leaf)
        if isinstance(leaf, sp.Indexed):
            return self._random.get(f"{leaf.base}[{leaf.indices[0]}]", self._random.get(str(leaf.base)))
        return self._random.get(str(leaf))

    def check(self, label: str, equation: Any, poly: Poly) -> None:
        leaves, reads = variables_in(equation), self._dynamics.reads(poly)
        laws = {u: self._given.laws[u] for u in leaves if u in self._given.laws}
        indices = {leaf: self._index(leaf) for leaf in leaves.union(*map(variables_in, laws.values())) - set(laws)}
        named = {k for k in (*reads, *indices.values()) if k is not None and k < self._first} or {0}
        blocks = {own[0]: (own, values) for own, values in (self._blocks[k] for k in sorted(named))}
        order, inner = [k for own, _ in blocks.values() for k in own], sorted(k for k in reads if k >= self._first)
        enclosures = self._enclosures(poly, [values for _, values in blocks.values()], order, inner)
        sides = dict(zip(order, zip(*(e.point for e in enclosures), strict=True), strict=True))
        # A variable that the exact model has dropped should make no difference.
        columns = {leaf: [fmpq(1)] * len(enclosures) if k is None else _column(sides[k]) for leaf, k in indices.items()}
        reference = Reference(columns, len(enclosures))
        for u, law in laws.items():
            reference.close_loop(u, law, ends if isinstance(ends := self._given.limits[u], tuple) else None)
        for (point, span, surely_defined, hazard), value in zip(enclosures, reference(equation), strict=True):
            if value is UNSURE or (value is not UNDEFINED and not hazard and may_hold(span, value)):
                continue
            names = [self._dynamics.names[k] for k in order]
            where, shown = point_text(names, point), f"In {label[0].lower()}{label[1:]}, {equation!s:.200}"
            if value is not UNDEFINED and surely_defined:
                found = f"{rounded(span.lo, -1):.12g} to {rounded(span.hi, 1):.12g}"
                raise misread(shown, f"at {where} it is {float(inexact(value)):.12g}, but its exact form gives {found}")
            known = dict(zip(order, point, strict=True))
            if None not in indices.values() and self._running.holds(known):
                if value is UNDEFINED:
                    if hazard and self._may_be_missed(hazard, [*order, *inner], known):
                        continue
                    raise _undefined(shown, where)
                if hazard:
                    term = Printer(names, self._terms([*order, *inner])).variable(hazard.index)
                    raise ModelError(
                        f"{shown} has a value at {where}, but its exact form holds {term}, which has none there. "
                        "A power b**e is read as exp(e*log(b)), which needs b > 0 unless e has a few known values. "
                        "Write the cases out with Piecewise."
                    )

    def _may_be_missed(self, hazard: Hazard, order: Sequence[int], known: Mapping[int, Interval]) -> bool:
        """Whether it is a lone pole that is not at a start. Then the kernel shows that runs miss it, or counts it."""
        if hazard.isolated is None:
            return False
        model, dynamics = self._model, self._dynamics
        gens = ring(self._first + len(dynamics.terms)).gens()
        reads = set().union(*(dynamics.reads(gens[order[k]]) for k in variables_of(hazard.isolated)))
        if any(k in reads and not u.finite for k, u in enumerate(dynamics.inputs, dynamics.count)):
            return True
        starts = outer_sides(model.initial) if model.has_initial and not model.start else None
        is_start = starts is not None and all(side.holds(known[k]) for k, side in starts.items() if k in known)
        return min(reads, default=dynamics.count) < dynamics.count and not is_start

    def _terms(self, order: Sequence[int]) -> list[Term]:
        """The terms among these variables, in a ring of just those."""
        terms = (self._dynamics.terms[k - self._first] for k in order if k >= self._first)
        return [term.mapped(lambda poly: gathered(poly, order)) for term in terms]

    def _enclosures(self, poly: Poly, values: list[Values], order: list[int], inner: list[int]) -> list[_Enclosure]:
        local, terms = gathered(poly, [*order, *inner]), self._terms([*order, *inner])
        key = str((local, terms)), tuple(map(id, values))  # `_blocks` keeps them alive.
        if key not in self._known:
            rows = points(
                values, [part for term in terms if not _is_smooth(term) for part in term.parts[0]], self._count
            )
            self._known[key] = _enclose(local, terms, rows)
        return self._known[key]


def _is_smooth(term: Term) -> bool:
    """Whether nothing changes where its argument is 0."""
    return not term.candidates and not any(map(term.failures, term.polys))


def _undefined(shown: str, where: str) -> UndefinedStep:
    return UndefinedStep(
        f"{shown} is undefined at {where}, where a run goes on: there is a pole, a root or a logarithm of a negative "
        "number, or a Piecewise where none of its conditions holds. Change the dynamics, or narrow the safe set."
    )


def _column(sides: Sequence[Interval]) -> list[Any]:
    return [side.lo if side.lo == side.hi else inexact(side.centre) for side in sides]


@np.errstate(all="ignore")
def _enclose(poly: Poly, terms: Sequence[Term], rows: Sequence[Box]) -> list[_Enclosure]:
    """A polynomial is evaluated exactly, and terms by the interval arithmetic that proofs use."""
    if not terms:
        return [_Enclosure(row, _exact_range(poly, row), True, None) for row in rows]
    variables = [_variable(sides) for sides in zip(*rows, strict=True)]
    boxes = Boxes(Frame(variables, terms), variables)
    span, defined = boxes.range(poly), boxes.surely_defined([poly])
    certain: list[Hazard | None] = [None] * len(rows)
    for hazard in reversed(hazards_of(terms, len(variables), named_by([poly]))):
        for row in np.flatnonzero(np.broadcast_to(~boxes.may_hold(complement(hazard.where)), len(rows))):
            certain[row] = hazard
    lo, hi, defined = (np.broadcast_to(array, len(rows)).tolist() for array in (span.lo, span.hi, defined))
    values = (
        Interval(from_float(a) if math.isfinite(a) else -INF, from_float(b) if math.isfinite(b) else INF)
        for a, b in zip(lo, hi, strict=True)
    )
    return list(map(_Enclosure, rows, values, defined, certain))


def _exact_range(poly: Poly, row: Box) -> Interval:
    if all(side.lo == side.hi for side in row):
        value = poly(*(side.lo for side in row))
        return Interval(value, value)
    return enclosure(poly, row)


def _variable(sides: Sequence[Interval]) -> Variable:
    """In a unit that makes the values whole numbers, if they are short, so that a boundary is met exactly."""
    scale = math.lcm(*(int(end.q) for side in sides for end in (side.lo, side.hi)))
    size = max(max(-side.lo, side.hi) for side in sides) * scale
    scale, size = (scale, float(size)) if size < int(EXACT) else (1, math.inf)
    lo, hi = np.array([(rounded(side.lo * scale, -1), rounded(side.hi * scale, 1)) for side in sides]).T
    return Variable(fmpq(0), fmpq(1, scale), Intervals(lo, hi, size))
