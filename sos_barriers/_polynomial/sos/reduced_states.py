"""A barrier in fewer coordinates, where the sets and the dynamics ignore some slanted direction of the state.

If they see the states only through linear forms z = L·x, so does the probability. A barrier in z alone is then found on
one slice across the idle directions, where it is as well conditioned as in a model that was written in z, and its
proof is carried along them exactly. Over all of space its Gram matrices would be singular.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property, lru_cache

from flint import fmpq

from ..._kernel.exact.intervals import Box, Interval, hull
from ..._kernel.exact.pieces import Piece, widened
from ..._kernel.exact.polynomials import Poly, ring
from ..._kernel.exact.ranges import enclosure
from ..._kernel.exact.sets import AllOf, Set, atoms_of, box_set, map_polynomials
from ..._kernel.game.cases import Case
from ..._kernel.game.game import Game
from ..._kernel.game.regions import Regions
from ..._kernel.polynomial.proof import Proof, SumOfSquares, Witness
from ..._kernel.polynomial.templates.draft import Condition
from ..._kernel.polynomial.templates.forms import Form
from ..._kernel.polynomial.templates.question import Question
from ..._kernel.polynomial.templates.statement import Statement
from .lowering import Lowered, lower
from .structure import Direction, idle_directions, slope

_ZERO = Interval(fmpq(0), fmpq(0))


@dataclass(frozen=True, eq=False)
class CrossSection:
    """The states at which each key of `directions` is 0. Moving along its direction brings any state there."""

    game: Game
    directions: dict[int, Direction]

    def projected(self, states: tuple[Poly, ...]) -> tuple[Poly, ...]:
        """Where on the slice a state lands. Extra variables stay as they are."""
        moves = self.directions.items()
        return tuple(x - sum(d[j] * states[k] for k, d in moves if j in d) for j, x in enumerate(states))

    def ignores(self, polys: tuple[Poly, ...]) -> bool:
        return not any(slope(p, d) for p in polys for d in self.directions.values())

    def cut(self, box: Box) -> Box:
        return tuple(_ZERO if k in self.directions else side for k, side in enumerate(box))

    @lru_cache(maxsize=256)  # noqa: B019  (slices live as long as their games do)
    def piece(self, piece: Piece) -> Piece | None:
        """Its part on the slice, or None unless it is that part drawn out along the directions."""
        sides = (piece.box[k] for d in self.directions.values() for k in d)
        if any(side.has_lo or side.has_hi for side in sides) or not self.ignores(piece.constraints):
            return None
        return dataclasses.replace(piece, box=self.cut(piece.box))

    @lru_cache(maxsize=256)  # noqa: B019
    def case(self, case: Case) -> Case:
        return case.transformed(self.projected)

    @lru_cache(maxsize=256)  # noqa: B019
    def landing(self, piece: Piece) -> Case:
        """The move on to the slice as a step, so that the barrier at any state is an expectation."""
        variables = ring(len(piece.box))
        return Case(piece, ((variables.constant(1), self.projected(variables.gens())),), {}, ())

    @cached_property
    def smaller_game(self) -> Game:
        """The game on the slice. It serves only to choose a basis."""
        game, count = self.game, self.game.dynamics.count
        xs, everywhere = ring(count).gens(), (Interval(),) * count
        on_slice = [x * (k not in self.directions) for k, x in enumerate(xs)]

        def sliced(tree: Set) -> Set:
            return map_polynomials(widened(tree, count), lambda p: p.compose(*on_slice))

        if self.ignores(tuple(atom.poly for atom in atoms_of(game.initial))):
            initial = sliced(game.initial)
        else:
            boxes = [piece.box for piece in game.pieces(game.initial)]
            initial = box_set(hull(tuple(enclosure(z, box) for z in self.projected(xs)) for box in boxes))
        flat = box_set(self.cut(everywhere))
        moves = tuple(
            tuple(dataclasses.replace(move, where=AllOf((sliced(move.where), flat))) for move in some)
            for some in game.moves
        )
        dynamics = game.dynamics.transformed(self.projected)
        kept = tuple(k for k in game.relevant_states if k not in self.directions)
        return _SmallerGame(dynamics, initial, game.horizon, moves, game.finals, game.event_is_failure, kept)


@dataclass(frozen=True, eq=False)
class _SmallerGame(Game):
    relevant_states: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class _SmallerQuestion(Question):
    original: Question
    across: CrossSection

    @property
    def game(self) -> Game:
        return self.across.smaller_game

    @property
    def regions(self) -> Regions:
        return self.original.regions


@lru_cache(maxsize=64)
def _slice_of(game: Game) -> CrossSection | None:
    if all(piece.box[k].bounded for piece in game.running_pieces for k in game.relevant_states):
        return None
    idle = idle_directions(game)
    slanted = {k: d for k, d in zip(idle.free, idle.directions, strict=True) if set(d) & set(game.relevant_states)}
    return CrossSection(game, slanted) if slanted else None


def lower_quotient(statement: Statement) -> Lowered | None:
    """The lowered statement for barriers that ignore the idle directions, or None if no barrier could see them."""
    question = statement.question
    if question.groups or (across := _slice_of(question.game)) is None:
        return None
    conditions: list[Condition] = []
    for condition in statement.conditions:
        piece, case = condition.piece, condition.case
        if piece and (part := across.piece(piece)):
            condition = dataclasses.replace(condition, piece=part, case=case and across.case(case))
        elif case:
            return None
        elif piece:
            terms = {
                term._replace(steps=1) if term.name in statement.polynomials else term: c
                for term, c in condition.form.terms.items()
            }
            condition = dataclasses.replace(condition, form=Form(terms), case=across.landing(piece))
        conditions.append(condition)
    parts = {field.name: getattr(question, field.name) for field in dataclasses.fields(question)}
    smaller = _SmallerQuestion(**parts, original=question, across=across)
    return lower(dataclasses.replace(statement, question=smaller, conditions=tuple(conditions)))


def carried(proof: Proof, statement: Statement) -> Proof:
    """A proof of a statement on a slice as one on all of space. Any other proof stays as it is."""
    question = proof.question
    if not isinstance(question, _SmallerQuestion):
        return proof
    across = question.across
    zs = across.projected(ring(across.game.dynamics.count).gens())
    # A condition that kept its piece has the step on to the slice as its case.
    pairs = zip(proof.witnesses, (c for c in statement.conditions if c.piece), strict=True)
    return dataclasses.replace(
        proof,
        question=question.original,
        polynomials={name: p.compose(*zs) for name, p in proof.polynomials.items()},
        witnesses=tuple(w if c.case and c.case.piece is c.piece else _carried_witness(w, across) for w, c in pairs),
    )


def _carried_witness(witness: Witness, across: CrossSection) -> Witness:
    moved = {k for d in across.directions.values() for k in d} - across.directions.keys()
    frame = tuple((fmpq(0), fmpq(1)) if k in across.directions else side for k, side in enumerate(witness.frame))
    us = ring(len(frame)).gens()
    zs = across.projected(tuple(centre + radius * u for (centre, radius), u in zip(frame, us, strict=True)))
    local = [(zs[k] - frame[k][0]) / frame[k][1] if k in moved else u for k, u in enumerate(us)]
    sums = (SumOfSquares(s.factor, tuple((w, q.compose(*local)) for w, q in s.squares)) for s in witness.sums)
    multiples = tuple((h, multiplier.compose(*local)) for h, multiplier in witness.multiples)
    return dataclasses.replace(witness, frame=frame, sums=tuple(sums), multiples=multiples)
