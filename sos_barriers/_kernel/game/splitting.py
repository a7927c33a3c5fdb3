"""Splits a piece until the step is a polynomial on each part.

Each term is settled in one of three ways. A branch splits the piece. A smooth function or a constant is replaced by an
approximation. Anything else stays a variable, bound by what is known of it, and a condition must hold for its every
value. Every true state, with the true values of the terms there, is in some part.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeAlias

from flint import fmpq

from ..._errors import ModelError, UndefinedStep
from ..deadline import heed
from ..exact.intervals import Box, Interval, hull
from ..exact.pieces import Piece, Region, decompose
from ..exact.polynomials import Picklable, Poly, constant_term, ring, sparse_terms, variables_of
from ..exact.ranges import maximum, splittable
from ..exact.sets import AllOf, Atom, Set, atoms_of, box_set, complement
from ..model.dynamics import Dynamics
from ..model.terms import Call, Choice, Term
from ..model.visitors import CaseSplitter
from .approximation import Approximation, approximate, polynomial_near, substituted
from .definedness import undefined_step

# For each disturbance, (guard, value) pairs. It takes the value of the first guard that holds, and the last does.
Adversary: TypeAlias = tuple[tuple[tuple[Set, Interval], ...], ...]

_MAX_HALVINGS = 4
_MAX_DEGREE = 400
_MAX_TERMS = 200_000
# The highest degree of an inequality that stands in for a smooth function of several variables.
_COARSE = 5


@dataclass(frozen=True, eq=False)
class Part(Picklable):
    """The points at which all of `where` holds, and what each variable that is settled there stands for.

    One that stands for itself is either approximated or `free`.
    """

    count: int
    where: tuple[Set, ...]
    values: Mapping[int, Poly] = field(default_factory=dict)
    approximations: Mapping[int, Approximation] = field(default_factory=dict)
    free: tuple[int, ...] = ()

    @cached_property
    def pieces(self) -> Region:
        return decompose(AllOf(self.where), self.count)

    @cached_property
    def box(self) -> Box:
        return hull(piece.box for piece in self.pieces)

    def value(self, poly: Poly) -> Poly:
        images = [self.values.get(index, x) for index, x in enumerate(ring(self.count).gens())]
        return composed(poly, images, "The dynamics, with each branch put in,")

    def estimate(self, poly: Poly) -> tuple[Poly, Poly]:
        """A polynomial in the states and the free variables, and a bound on its distance from this one."""
        return substituted(self.value(poly), self.approximations, self.box)

    def span(self, poly: Poly) -> Interval:
        p, error = self.estimate(poly)
        lo, hi = (max(maximum(error + s * p, q.box, q.constraints, cuts=100) for q in self.pieces) for s in (-1, 1))
        return Interval(-lo, hi)

    def within(self, tree: Set) -> Part:
        """A part that holds all of this one's points in the set."""
        return replace(self, where=(*self.where, self._relaxed(tree)))

    def _relaxed(self, tree: Set) -> Set:
        if not isinstance(tree, Atom):
            return type(tree)(tuple(map(self._relaxed, tree.parts)))
        p, error = self.estimate(tree.poly)
        if not error:
            return Atom(p, tree.relation)
        named = variables_of(p)
        degree = max(_COARSE, self.value(tree.poly).total_degree())
        if len(named) > 1 and p.total_degree() > degree and all(self.box[index].bounded for index in named):
            coarse = Approximation(p, fmpq(0), self.box).economised(degree)
            p, error = coarse.poly, error + coarse.error
        return AllOf(tuple(Atom(error + s * p, ">=") for s in ((1, -1) if tree.relation == "==" else (1,))))

    def setting(self, index: int, value: Poly) -> Part:
        return replace(self, values={**self.values, index: self.value(value)})

    def near(self, index: int, approximation: Approximation) -> Part:
        settled = self.setting(index, ring(self.count).gen(index))
        return replace(settled, approximations={**self.approximations, index: approximation})

    def fixing(self, index: int, enclosure: Interval) -> Part:
        centre = ring(self.count).constant(enclosure.centre)
        if not enclosure.radius:
            return self.setting(index, centre)
        return self.near(index, Approximation(centre, enclosure.radius, self.box))

    def freeing(self, index: int, side: Interval) -> Part:
        limits = box_set(tuple(side if k == index else Interval() for k in range(self.count)))
        settled = self.setting(index, ring(self.count).gen(index))
        return replace(settled, where=(*self.where, limits), free=(*self.free, index))


def composed(poly: Poly, images: Sequence[Poly], what: str) -> Poly:
    """poly(*images). Degrees multiply here, before the size of any program is known."""
    for _, powers in sparse_terms(poly) if poly.total_degree() > 1 else ():
        factors = [(images[index], k) for index, k in powers.items()]
        degree = sum(k * max(int(f.total_degree()), 0) for f, k in factors)
        sparse = math.prod(math.comb(len(f) + k - 1, k) for f, k in factors)
        dense = math.comb(len({index for f, _ in factors for index in variables_of(f)}) + degree, degree)
        if degree > _MAX_DEGREE or min(sparse, dense) > _MAX_TERMS:
            raise ModelError(f"{what} would have degree {degree}, and be too large to expand. Use lower powers.")
        heed(10 + min(sparse, dense) * (1 + degree) / 20)
    heed(10 + 3 * len(images))
    return poly.compose(*images)


def piece_set(piece: Piece, count: int) -> Set:
    """The piece as a set in `count` variables, of which its own are the first."""
    atoms = [Atom(g.project_to_context(ring(count)), ">=") for g in piece.inequalities]
    atoms += [Atom(h.project_to_context(ring(count)), "==") for h in piece.equalities]
    return AllOf((box_set(piece.box + (Interval(),) * (count - len(piece.box))), *atoms))


@dataclass(frozen=True, eq=False)
class Splitter:
    """With no adversary, a disturbance takes every value. Only if `smooth` may a function be approximated."""

    dynamics: Dynamics
    terms: Sequence[Term]
    adversary: Adversary
    smooth: bool

    def settle(self, part: Part, polys: Sequence[Poly]) -> Iterator[Part]:
        """Parts that cover this one, on each of which every disturbance and term in the polynomials is settled."""
        heed()
        count, first = self.dynamics.count, len(self.dynamics.names)
        named = {index for poly in polys for index in variables_of(poly)} - set(part.values)
        pending = [k for k in named if k >= first or count <= k < count + len(self.dynamics.disturbances)]
        if not part.pieces:
            return
        if not pending:
            yield part
            return
        index = min(pending)
        for found in self._term(part, index) if index >= first else self._disturbance(part, index):
            yield from self.settle(found, polys)

    def _disturbance(self, part: Part, index: int) -> Iterator[Part]:
        place = index - self.dynamics.count
        disturbance = self.dynamics.disturbances[place]
        if self.adversary:
            for guard, value in self.adversary[place]:
                if (taken := part.within(guard)).pieces:
                    yield taken.fixing(index, value)
                if not (part := part.within(complement(guard))).pieces:
                    return
        elif disturbance.finite:
            yield from (part.fixing(index, value) for value in disturbance.cover)
        else:
            yield part.freeing(index, *disturbance.cover)

    def _term(self, part: Part, index: int) -> Iterator[Part]:
        heed()
        ways = CaseSplitter(
            lambda enclosure: iter([part.fixing(index, enclosure)]),
            partial(self._branches, part, index),
            partial(self._function, part, index),
        )
        return self.terms[index - len(self.dynamics.names)].cases(ways)

    def _function(self, part: Part, index: int, call: Call) -> Iterator[Part]:
        for known in self.settle(part, [call.argument]):
            self._refuse_undefined(known, index, call)
            for piece in known.pieces:
                alone = known.within(piece_set(piece, part.count)) if len(known.pieces) > 1 else known
                yield from self._call(alone, index, call, _MAX_HALVINGS) if alone.pieces else ()

    def _branches(self, part: Part, index: int, branches: Sequence[tuple[Set, Poly]]) -> Iterator[Part]:
        if not branches:
            raise self._undefined(index, Choice.NO_BRANCH)
        (guard, value), *rest = branches
        for known in self.settle(part, [atom.poly for atom in atoms_of(guard)]):
            for taken in self.settle(known.within(guard), [value]):
                yield taken.setting(index, value)
            if (other := known.within(complement(guard))).pieces:
                yield from self._branches(other, index, rest)

    def _refuse_undefined(self, part: Part, index: int, call: Call) -> None:
        a, f = call.argument, call.f
        if f.has_pole and f.has_pole(part.span(a)):
            raise self._undefined(index, "it may have a pole")
        if not (f.defined_below_zero and f.defined_at_zero):
            span = part.span(a)
            if not f.defined_below_zero and span.lo < 0 and part.within(Atom(-a, ">")).pieces:
                raise self._undefined(index, "its argument may be negative")
            if not f.defined_at_zero and span.lo <= 0 <= span.hi and part.within(Atom(a, "==")).pieces:
                raise self._undefined(index, "it may have a pole")

    def _undefined(self, index: int, reason: str) -> UndefinedStep:
        return undefined_step(self.dynamics.names, self.terms, index, reason)

    def _call(self, part: Part, index: int, call: Call, halvings: int) -> Iterator[Part]:
        p, error = part.estimate(call.argument)
        named = {*variables_of(p), *variables_of(error)}
        span = part.span(call.argument)
        values = call.f.exact_range(span)
        if not named and values.bounded:
            yield part.fixing(index, values)
            return
        if self.smooth and all(part.box[k].bounded for k in named):
            box = tuple(side.shortened(8) for side in part.box)
            if found := approximate(call, Approximation(p, constant_term(error), box)):
                yield part.near(index, found)
                return
            # A steep function is tame on smaller parts. A power has its exact equation instead.
            if halvings and call.function != "power" and len(cuts := splittable(part.box, [p])) == 1:
                cut = Atom(ring(part.count).gen(cuts[0]) - part.box[cuts[0]].centre, ">=")
                for half in map(part.within, (complement(cut), cut)):
                    yield from self._call(half, index, call, halvings - 1) if half.pieces else ()
                return
        freed = part.freeing(index, values.shortened(30))
        yield freed.within(_relation(call, ring(part.count).gen(index), span, int(p.total_degree())))


def _relation(call: Call, z: Poly, span: Interval, degree: int) -> Set:
    """What is known of z, the call's value, in polynomials of a low degree. `degree` is that of the argument."""
    a, top, bottom = call.argument, int(call.exponent.p), int(call.exponent.q)
    if call.function == "power" and abs(top) <= 4 and bottom <= 4:
        return Atom(z**bottom - a**top if top > 0 else z**bottom * a**-top - 1, "==")
    if (near := polynomial_near(call, span.shortened(8))) is None:
        return AllOf()
    coarse = near.economised(max(_COARSE // max(degree, 1), 1))
    gap = z - coarse.poly.compose(a, ctx=a.context())
    return AllOf((Atom(coarse.error - gap, ">="), Atom(coarse.error + gap, ">=")))
