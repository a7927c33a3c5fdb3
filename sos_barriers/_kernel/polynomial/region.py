"""The set of states from which a polynomial barrier proves a given bound."""

from __future__ import annotations

import math

from flint import fmpq

from ..exact.numbers import DIGITS, binary_scale
from ..exact.pieces import widened
from ..exact.polynomials import constant_term
from ..exact.sets import AllOf, AnyOf, Atom, Set, complement
from .checker import evaluate
from .proof import Proof
from .templates.statement import derive


def proven_region(proof: Proof, level: fmpq) -> Set:
    """An exact set from each state of which the probability is at least `level`, or on the upper side at most that.

    The proof must have been checked. A run that stops at once has the probability 0 or 1, so it is *good* or *bad* for
    every level but the trivial one. With b the barrier's bound where a run goes on, the set is

        not bad  and  (good  or  b(x) meets the level).

    Nothing is proven beyond the limits of a parameter or a mode, so it keeps within those. A set whose coefficients
    were rounded is replaced by an exact one inside it.
    """
    question = proof.question
    game, count, lower = question.game, question.model.dynamics.count, question.side == "lower"
    if level == (0 if lower else 1):
        return AllOf()
    stops = [move for move in game.moves[0] if move.to is None]
    good, bad = (
        AnyOf(tuple(move.where for move in stops if ((move.value != game.event_is_failure) == lower) == helps))
        for helps in (True, False)
    )
    enough = [_inside(good, count)]
    if question.sign * (proof.bound - level) >= 0 and question.decided and not game.start:
        enough.append(_inside(game.initial, count))
    # A run of an SDE changes its location at once, also at a start that no path leads to.
    if proof.polynomials and question.is_continuous and len(game.moves) > 1:
        onward = ((move.where, move.to) for move in game.moves[0] if move.to is not None)
        enough += [AllOf((_inside(where, count), _level_set(proof, level, to))) for where, to in onward]
    elif proof.polynomials:
        enough.append(_level_set(proof, level))
    return game.reachable(AllOf((_inside(complement(bad), count), AnyOf(tuple(enough)))))


def _inside(tree: Set, count: int) -> Set:
    """The set itself, or if it is rounded, an exact one that is barely smaller."""
    return complement(widened(complement(tree), count))


def _level_set(proof: Proof, level: fmpq, location: int = 0) -> Atom:
    """The inequality that b(x) meets the level, divided by the barrier polynomial's coefficient in b.

    Then only its constant term can have many digits. That is rounded down, which shrinks the set.
    """
    form = derive(proof.question, math.inf).pointwise[location]
    weight = next((abs(c) for term, c in form.terms.items() if term.name in proof.polynomials), fmpq(1))
    margin = evaluate((form - level) * (proof.question.sign / weight), proof)
    constant = constant_term(margin)
    if constant.height_bits() > 8 * DIGITS:
        unit = binary_scale(constant) / 2 ** (4 * DIGITS)
        margin += (constant / unit).floor() * unit - constant
    return Atom(margin, ">=")
