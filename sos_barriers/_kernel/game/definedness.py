"""Shows in exact arithmetic that the step is defined wherever a run goes on, or says where that stays open."""

from __future__ import annotations

import operator
from collections.abc import Collection, Iterable, Sequence
from functools import cache, lru_cache, reduce

from flint import fmpq

from ..._errors import ModelError, UndefinedStep
from ..deadline import heed
from ..exact.intervals import Box, Interval, hull
from ..exact.pieces import decompose
from ..exact.polynomials import Poly, by_powers, constant_term, gathered, replace_powers, ring, variables_of
from ..exact.ranges import ceiling
from ..exact.rounding import decide
from ..exact.sets import AllOf, AnyOf, Atom, Set, atoms_of, box_set, map_polynomials
from ..model.dynamics import Dynamics
from ..model.hazards import Hazard, hazards_of, named_by
from ..model.terms import Term
from ..model.visitors import Printer
from .game import Game

# Each term that is split into its branches, and each value of a finite variable, multiplies the pieces to be ruled out.
_MAX_SPLITS, _MAX_VALUES = 4, 16
_MAX_DEGREE, _MAX_ATOMS = 12, 400


@lru_cache(maxsize=64)
def open_hazards(game: Game) -> tuple[Hazard, ...]:
    """The hazards that are not ruled out for every running state, input, disturbance and value of the noise.

    Outside their sets the step is defined. A family must count those against its bound, or refuse the model.
    """
    dynamics = game.dynamics
    return _not_ruled_out(game, named_by(dynamics.polys) | cancelled_terms(dynamics))


def doubts(game: Game) -> list[str]:
    """Sentences on each of the `open_hazards`."""
    names, terms = game.dynamics.names, game.dynamics.terms
    return [str(undefined_step(names, terms, hazard.index, hazard.reason)) for hazard in open_hazards(game)]


def require_defined(game: Game, variables: Collection[int]) -> None:
    """Raises an `UndefinedStep` unless the terms among these variables are defined wherever a run goes on."""
    for hazard in _not_ruled_out(game, variables) if variables else ():
        raise undefined_step(game.dynamics.names, game.dynamics.terms, hazard.index, hazard.reason)


@lru_cache(maxsize=64)
def cancelled_terms(dynamics: Dynamics) -> frozenset[int]:
    """The terms that nothing names. In a file of version 2 they cancelled out, and they must still be defined."""
    named = named_by([*dynamics.polys, *(p for term in dynamics.terms for p in term.polys)] if dynamics.terms else [])
    return frozenset(range(len(dynamics.names), len(dynamics.names) + len(dynamics.terms))) - named


def undefined_step(names: Sequence[str], terms: Sequence[Term], index: int, reason: str) -> UndefinedStep:
    return UndefinedStep(
        f"The dynamics hold {Printer(names, terms).variable(index)}, which cannot be shown to be defined wherever a "
        f"run goes on, edges included: {reason}. Shrink the safe set, or guard the term with Piecewise or Max."
    )


def running_set(game: Game) -> AnyOf:
    """The states from which a run goes on, in any location."""
    trees = dict.fromkeys(move.where for moves in game.moves for move in moves if move.to is not None)
    return AnyOf(tuple(map(game.reachable, trees)))


def outer_sides(tree: Set) -> dict[int, Interval] | None:
    """For some variables, an interval that holds their values on the set. None if the set is evidently empty."""
    if isinstance(tree, Atom):
        named = sorted(named_by([tree.poly, *filter(None, [tree.error])])) or [0]
        local = Atom(gathered(tree.poly, named), tree.relation, tree.error and gathered(tree.error, named))
        if len(named) > 1 and tree.poly.total_degree() <= 1:
            return {}
        return dict(zip(named, box, strict=True)) if (box := _outer_box(local)) else None
    parts = [sides for part in tree.parts if (sides := outer_sides(part)) is not None]
    if isinstance(tree, AnyOf):
        shared = set(parts[0]).intersection(*parts) if parts else ()
        return {k: reduce(operator.or_, (sides[k] for sides in parts)) for k in shared} if parts else None
    met: dict[int, Interval] = {}
    for k, side in (pair for sides in parts for pair in sides.items()):
        met[k] = met.get(k, Interval()) & side
    return None if len(parts) < len(tree.parts) or any(side.empty for side in met.values()) else met


@lru_cache(maxsize=256)
def _outer_box(atom: Atom) -> Box:
    """It has no sides if the set is evidently empty."""
    return hull(piece.box for piece in decompose(atom, atom.poly.context().nvars()))


def value_lists(dynamics: Dynamics) -> dict[int, Sequence[Interval]]:
    """For each input, disturbance and component of the noise, intervals that hold all its values."""
    lists: dict[int, Sequence[Interval]] = {
        k: chosen.cover for k, chosen in enumerate((*dynamics.inputs, *dynamics.disturbances), dynamics.count)
    }
    for source, indices in zip(dynamics.sources, dynamics.source_indices, strict=True):
        lists |= zip(indices, zip(*source.distribution.support(), strict=True), strict=True)
    return lists


def _not_ruled_out(game: Game, variables: Iterable[int]) -> tuple[Hazard, ...]:
    dynamics, first, running = game.dynamics, len(game.dynamics.names), running_set(game)
    hazards = hazards_of(dynamics.terms, first, variables)
    if not hazards or (states := outer_sides(running)) is None:
        return ()
    lists, gens = value_lists(dynamics), ring(first + len(dynamics.terms)).gens()

    @cache
    def side(k: int) -> Interval:
        if k >= first:
            return dynamics.terms[k - first].exact_range(range_of)
        return reduce(operator.or_, lists[k]) if k in lists else states.get(k, Interval())

    def range_of(poly: Poly) -> Interval:
        named = variables_of(poly) or [0]
        local, box = gathered(poly, named), tuple(map(side, named))
        lo, hi = -ceiling(-local, box), ceiling(local, box)
        lo = max(lo, fmpq(0)) if lo < 0 and is_sum_of_squares(local) else lo
        return Interval(lo, min(hi, fmpq(0)) if hi > 0 and is_sum_of_squares(-local) else hi)

    def is_empty(tree: Set) -> bool:
        if isinstance(tree, Atom):
            return decide(Atom(ring(1).gen(0), tree.relation), (range_of(tree.poly),)) is False
        return (any if isinstance(tree, AllOf) else all)(map(is_empty, tree.parts))

    def has_no_pieces(tree: Set, states: Set) -> bool:
        """Whether it is empty among these states, given the range of each variable and the branches of a few terms."""
        below = len(gens)
        for _ in range(_MAX_SPLITS):
            named = named_by(atom.poly for atom in atoms_of(tree))
            if picking := [k for k in named if first <= k < below and dynamics.terms[k - first].candidates]:
                below = max(picking)
                tree = _split(tree, below, dynamics.terms[below - first].alternatives(gens[below]))
        order = sorted(named_by(atom.poly for atom in atoms_of(tree))) or [0]

        def within(k: int, interval: Interval) -> Set:
            return box_set(tuple(interval if j == k else Interval() for j in order))

        finite = [k for k in order if len(lists.get(k, ())) in range(2, _MAX_VALUES + 1)]
        values = [AnyOf(tuple(within(k, value) for value in lists[k])) for k in finite]
        own, box = map_polynomials(tree, lambda poly: gathered(poly, order)), box_set(tuple(map(side, order)))
        try:
            return not decompose(AllOf((box, own, *values, _projected(states, order, dynamics.count))), len(order))
        except ModelError:  # It has too many pieces.
            return False

    def is_open(hazard: Hazard) -> bool:
        heed()
        attempts = ((hazard.failure, AllOf()), (hazard.where, AllOf()), (hazard.where, running))
        return not is_empty(hazard.where) and not any(has_no_pieces(*attempt) for attempt in attempts)

    return tuple(filter(is_open, hazards))


def _split(tree: Set, index: int, alternatives: Sequence[tuple[Set, Poly]]) -> Set:
    """The set with a variable replaced by each of its values. It is left as it is if it would grow too large."""
    atoms = atoms_of(tree)
    degree = max(atom.poly.total_degree() for atom in atoms) * max(value.total_degree() for _, value in alternatives)
    if degree > _MAX_DEGREE or len(atoms) * len(alternatives) ** 2 > _MAX_ATOMS:
        return tree

    def given(value: Poly) -> Set:
        return map_polynomials(tree, lambda poly: replace_powers(poly, index, value.__pow__))

    return AnyOf(tuple(AllOf((where, given(value))) for where, value in alternatives))


def _projected(tree: Set, order: Sequence[int], count: int) -> Set:
    """A set in the variables of `order` that holds the projection of this set of `count` states."""
    if isinstance(tree, Atom):
        kept = tree.error is None and set(variables_of(tree.poly)) <= set(order)
        if not kept:
            return AllOf()
        new = dict(zip(order, ring(len(order)).gens(), strict=True))
        images = (new.get(k, ring(len(order)).constant(0)) for k in range(count))
        return Atom(tree.poly.compose(*images, ctx=ring(len(order))), tree.relation)
    parts = [_projected(part, order, count) for part in tree.parts]
    if isinstance(tree, AllOf):
        return AllOf(tuple(part for part in parts if part != AllOf()))
    return AllOf() if AllOf() in parts else AnyOf(tuple(parts))


def is_sum_of_squares(poly: Poly) -> bool:
    """Whether even powers, or completing squares, show that the polynomial is never negative."""
    if all(c > 0 and not any(k % 2 for k in powers) for powers, c in poly.terms()):
        return True
    if poly.total_degree() > 2:
        scale, factors = poly.factor_squarefree()
        odd = reduce(operator.mul, (factor for factor, times in factors if times % 2), poly * 0 + scale)
        return bool(odd.total_degree() < poly.total_degree() and is_sum_of_squares(odd))
    for k in variables_of(poly):
        if len(parts := by_powers(poly, k)) > 1:
            if len(parts) < 3 or (lead := constant_term(parts[2])) <= 0:
                return False
            poly = parts[0] - parts[1] ** 2 / (4 * lead)
    return bool(constant_term(poly) >= 0)
