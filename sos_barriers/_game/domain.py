"""The domain: a set that holds the initial set and every state one step from the running set.

A stopped run never leaves it, so conditions on stop sets are needed only inside it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from flint import fmpq

from .._errors import ModelError
from .._exact.intervals import Box, Interval, hull
from .._exact.numbers import to_float
from .._exact.pieces import Piece, Region, decompose
from .._exact.polynomials import Poly
from .._exact.ranges import bisect, ceiling, maximum
from .._exact.sets import AllOf, AnyOf, Atom, Set, atoms_of, box_set, complement, map_polynomials
from .._model.dynamics import Dynamics
from .._model.specs import Model, read_state_set

_CELLS = 3000


@dataclass(frozen=True)
class Stop:
    """A set on which a run ends. Its value is 1 if the event has happened there, and otherwise 0.

    `region` is its part in the domain, and `initial` its part in the initial set, which is usually empty.
    """

    name: str
    region: Region
    initial: Region
    value: int


@dataclass(frozen=True, eq=False)
class Regions:
    """The pieces on which a template may place conditions.

    `initial[c]` is the initial set less the stop set of value c. There the event's probability is exactly c,
    so an upper bound on it may skip `initial` points of value 0, and a lower bound those of value 1.
    """

    running: Region
    stops: tuple[Stop, ...]
    initial: tuple[Region, Region]
    domain: Region


def read_domain(domain: object, model: Model) -> Set:
    """The `domain` argument as a set. `regions` is what checks it."""
    if domain is None:
        return AllOf()
    if not isinstance(domain, str):
        return read_state_set(domain, model.dynamics, "The domain", [])
    if domain != "auto":
        raise ModelError(f'domain is {domain!r}. Give "auto", None for all of space, or a set.')
    return box_set(automatic_box(model))


@lru_cache(maxsize=32)
def automatic_box(model: Model) -> Box:
    boxes = [piece.box for piece in (*model.initial_pieces, *model.running_pieces)]
    images = [image_box(model.dynamics, p, noise) for p in model.running_pieces for noise in model.dynamics.noise_boxes]
    return tuple(side.shortened(30) for side in hull(boxes + images))


def image_box(dynamics: Dynamics, piece: Piece, noise: Box) -> Box:
    """A box that holds f(x, w) for x in the piece and w in a box."""
    box, where = piece.box + noise, _with_noise(piece, dynamics)
    return tuple(Interval(-maximum(-f, box, where), maximum(f, box, where)) for f in dynamics.step)


def _with_noise(piece: Piece, dynamics: Dynamics) -> list[Poly]:
    """The piece's constraints as polynomials in the states and the noise."""
    return [g.project_to_context(dynamics.step[0].context()) for g in piece.constraints]


@lru_cache(maxsize=32)
def regions(model: Model, domain: Set) -> Regions:
    """The pieces of each set. Raises a `ModelError` unless the domain is shown to be one."""
    _check_domain(model, domain)
    count = model.dynamics.count
    stops, initial = [], [model.initial_pieces, model.initial_pieces]
    for name, (tree, value) in model.stops.items():
        region, at_start = (decompose(AllOf((tree, other)), count) for other in (domain, model.initial))
        stops.append(Stop(name, region, at_start, value))
        if at_start:
            initial[value] = decompose(AllOf((model.initial, complement(tree))), count)
    return Regions(
        model.running_pieces,
        tuple(stop for stop in stops if stop.region),
        (initial[0], initial[1]),
        decompose(domain, count),
    )


def _check_domain(model: Model, domain: Set) -> None:
    dynamics = model.dynamics
    enough = automatic_box(model)
    if _evident(domain, enough, ()):
        return
    sides = ", ".join(f"{x} in {_describe(side)}" for x, side in zip(dynamics.states, enough, strict=True))
    remedy = f'Use domain="auto", which gives {sides}, or domain=None.'
    if not all(side.bounded for noise in dynamics.noise_boxes for side in noise):
        remedy = f"The noise is unbounded. {remedy}"
    if not all(_covers(domain, piece.box, piece.constraints) for piece in model.initial_pieces):
        raise ModelError(f"The domain cannot be shown to hold the initial set. {remedy}")
    stays = map_polynomials(domain, lambda g: g.compose(*dynamics.step))
    for piece in model.running_pieces:
        if not all(_covers(stays, piece.box + w, _with_noise(piece, dynamics)) for w in dynamics.noise_boxes):
            raise ModelError(
                "The domain cannot be shown to hold every state that is one step from the safe set, "
                f"so a bound on it could be false. {remedy}"
            )


def _describe(side: Interval) -> str:
    lo = f"[{to_float(side.lo):.10g}" if side.has_lo else "(-inf"
    return f"{lo}, {to_float(side.hi):.10g}]" if side.has_hi else f"{lo}, inf)"


def _covers(tree: Set, box: Box, where: Sequence[Poly]) -> bool:
    """Whether bisection shows that the set holds each point of the box at which all of `where` are ≥ 0."""
    if isinstance(tree, AllOf):
        return all(_covers(part, box, where) for part in tree.parts)
    polys = [*where, *(atom.poly for atom in atoms_of(tree))]
    cells = [(box, 0)]
    for _ in range(_CELLS):
        cell, depth = cells.pop()
        if not (any(ceiling(g, cell) < 0 for g in where) or _evident(tree, cell, where)):
            halves = bisect(cell, box, polys)
            if not halves or depth > 20 * len(box):
                return False
            cells += [(half, depth + 1) for half in halves]
        if not cells:
            return True
    return False


def _evident(tree: Set, box: Box, where: Sequence[Poly]) -> bool:
    if not isinstance(tree, Atom):
        return (any if isinstance(tree, AnyOf) else all)(_evident(part, box, where) for part in tree.parts)
    if tree.relation == "==":
        return _floor(tree.poly, box, where) >= 0 and _floor(-tree.poly, box, where) >= 0
    lowest = _floor(tree.poly, box, where)
    return bool(lowest > 0 if tree.relation == ">" else lowest >= 0)


def _floor(poly: Poly, box: Box, where: Sequence[Poly]) -> fmpq:
    """A lower bound. Taking off a positive multiple of a constraint settles sets of one shape, as two balls."""
    ratios = [(poly.leading_coefficient() / g.leading_coefficient(), g) for g in where]
    return max(-ceiling(-p, box) for p in (poly, *(poly - ratio * g for ratio, g in ratios if ratio > 0)))
