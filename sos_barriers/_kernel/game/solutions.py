"""What an SDE must meet wherever a run goes on: no rate is negative, and no solution explodes.

A solution explodes if it leaves every bounded set in finite time. By Khasminskii's test none does if LV ≤ K·(1 + V) for
some number K, where V is the sum of the squares of the states along which the running set is unbounded.
"""

from __future__ import annotations

from functools import lru_cache

from flint import fmpq

from ..._errors import ModelError
from ..exact.intervals import Interval
from ..exact.pieces import Piece, decompose
from ..exact.polynomials import Poly, Powers, from_terms, rescaled, ring, terms_of
from ..exact.ranges import enclosure, maximum
from ..exact.sets import AllOf, Atom
from .cases import GeneratorCase, cases_on
from .definedness import is_sum_of_squares
from .game import Game
from .splitting import piece_set


@lru_cache(maxsize=64)
def check_solutions(game: Game) -> None:
    """Raises a `ModelError` unless both are shown, for every disturbance."""
    pieces, states = game.running_pieces, game.dynamics.states
    unbounded = [k for k in range(len(states)) if not all(piece.box[k].bounded for piece in pieces)]
    for case in (case for piece in pieces for case in cases_on(game, piece)):
        assert isinstance(case, GeneratorCase)
        if any(_may_be_negative(sum(case.estimate(rate)), case.piece) for rate in case.rates):
            raise ModelError(
                "The rate of a jump cannot be shown to be at least 0 wherever a run goes on. Write it as Max(0, rate)."
            )
        if not unbounded:
            continue
        growth = sum(case.expect(sum(ring(len(states)).gen(k) ** 2 for k in unbounded)))
        if not _is_at_most_quadratic(growth, case.piece, len(states)):
            raise ModelError(
                f"Runs go on for unbounded {', '.join(states[k] for k in unbounded[:8])}, and the SDE cannot be shown "
                "not to explode there, that is, to reach infinity in finite time. Cut the safe set to a box."
            )


def _may_be_negative(poly: Poly, piece: Piece) -> bool:
    if is_sum_of_squares(poly) or maximum(-poly, piece.box, piece.constraints) <= 0:
        return False
    return bool(decompose(AllOf((piece_set(piece, len(piece.box)), Atom(-poly, ">"))), len(piece.box)))


def _is_at_most_quadratic(poly: Poly, piece: Piece, count: int) -> bool:
    """Whether poly ≤ K·(1 + |x|²) on the piece for some K, with x the unbounded ones of the first `count` variables.

    A term may be negative, or quadratic at most. Or else, by Young's inequality, negative terms −c·|xᵢ|^dᵢ outweigh a
    product of powers xᵢ^aᵢ if Σ aᵢ/dᵢ < 1. The bound itself serves as such a term with dᵢ = 2.
    """
    for equality in piece.equalities:  # It turns the square of a root into its argument.
        poly %= equality
    terms = _far_terms(poly, piece)
    lines = [not (side.has_lo or side.has_hi) for side in piece.box]

    def is_positive(powers: Powers) -> bool:
        return not any(k % 2 for k, is_line in zip(powers, lines, strict=True) if is_line)

    orders = [2] * count
    for powers, size in terms.items():
        if size.hi < 0 and is_positive(powers) and max(powers) == sum(powers):
            orders = list(map(max, orders, powers))

    def is_harmless(powers: Powers, size: Interval) -> bool:
        if size.hi <= 0 and is_positive(powers):
            return True
        return not any(powers[count:]) and (sum(powers) <= 2 or bool(sum(map(fmpq, powers, orders)) < 1))

    return all(is_harmless(*term) for term in terms.items())


def _far_terms(poly: Poly, piece: Piece) -> dict[Powers, Interval]:
    """The range of the coefficient of each monomial in the unbounded variables, with each half-line moved to [0, ∞)."""
    frame = [
        (side.lo, fmpq(1)) if side.has_lo else (side.hi, fmpq(-1)) if side.has_hi else (fmpq(0), fmpq(1))
        for side in piece.box
    ]
    near = [side.bounded for side in piece.box]
    parts: dict[Powers, dict[Powers, fmpq]] = {}
    for powers, coefficient in terms_of(rescaled(poly, frame)).items():
        far = tuple(k * (not is_near) for k, is_near in zip(powers, near, strict=True))
        parts.setdefault(far, {})[tuple(k - j for k, j in zip(powers, far, strict=True))] = coefficient
    box = tuple(Interval(fmpq(0), side.hi - side.lo if side.bounded else fmpq(0)) for side in piece.box)
    return {far: enclosure(from_terms(len(box), part), box) for far, part in parts.items()}
