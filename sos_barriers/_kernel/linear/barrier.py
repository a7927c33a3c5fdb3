"""The bound that a linear proof gives from the initial set, or from any state."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq

from ..._errors import ModelError, ProofError
from ..checked import CheckedProof
from ..deadline import heed, metered
from ..enclosures.arrays import ULP
from ..enclosures.states import Flags
from ..exact.floats import Floats
from ..exact.intervals import Box
from ..exact.numbers import from_float
from ..exact.polynomials import gathered, variables_of
from ..exact.rounding import decide
from ..exact.sets import AllOf, Atom, Set
from ..game.game import Move, game_of
from ..model.dynamics import refuse_unknown_parameters
from ..model.enclosed_state import EnclosedState
from .lifting import lifted
from .loop import TINY, Loop
from .noise import Draw, draw_of
from .proof import LinearProof
from .responses import responses_of, signed
from .sides import Block, Lower, Upper
from .starts import Starts, starts_in, starts_of
from .tails import Tails

# A claim leaves this much room, relatively, for another machine's last bits.
_ROOM = 2.0**-22
# A batch of more states than this gets the quicker, slightly weaker bounds. Events are taken this many at a time.
_FEW, _CHUNK = 64, 2**17


class LinearBarrier(CheckedProof):
    """`loss` bounds the risk on the lower side, and the probability of success on the upper."""

    family = "linear"

    @np.errstate(all="ignore")
    def __init__(self, proof: LinearProof, claim: fmpq | None = None) -> None:
        self.proof, self.model, self.side = proof, proof.model, proof.side
        if proof.side == "lower":
            refuse_unknown_parameters(proof.model.dynamics)
        # A bound from each state of a random start's support is one on the average too.
        draw, loss = draw_of(self.model), self._from_initial(self._theorem)
        self.loss = loss = min(loss, self._from_initial(self._theorem_for(drawn=True), draw)) if draw else loss
        if claim is None:
            # Near 1 it is the distance from 1 whose last bits vary.
            claim = self._bound(min(loss + min(loss, 1 - loss) * _ROOM + loss * 2 * ULP, 1.0))
        elif claim > self._bound(loss) if self.side == "lower" else claim < self._bound(loss):
            raise ProofError(
                f"The linear barrier proves the bound {float(self._bound(loss))!r}, and not the claimed one."
            )
        self.bound = claim

    @cached_property
    def _theorem(self) -> Lower | Upper | None:
        return self._theorem_for(drawn=False)

    def _theorem_for(self, drawn: bool) -> Lower | Upper | None:
        """None if the step may be undefined in the working region."""
        proof = self.proof
        loop = Loop(lifted(self.model), proof.linearisation, drawn)
        if (offsets := loop.offsets(proof.region)) is None:
            return None
        blocks = [Block(responses, offsets, Tails(responses, proof.convolutions)) for responses in responses_of(loop)]
        return (Lower if self.side == "lower" else Upper)(proof, loop, blocks)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_theorem"}

    def check_again(self) -> None:
        LinearBarrier(self.proof, self.bound)

    def _bound(self, loss: float) -> fmpq:
        return 1 - from_float(loss) if self.side == "lower" else from_float(loss)

    def _from_initial(self, theorem: Lower | Upper | None, draw: Draw | None = None) -> float:
        """From the worst initial state or, given the theorem for a `draw`, on average over that."""
        game = game_of(self.model)
        moves = [move for move in game.moves[0] if self.model.has_initial or move.to is not None]
        covered = [move for move in moves if (draw or move.to is not None) and theorem and theorem.covers(move)]
        # A stop on the proof's own side loses nothing.
        harmless = [m for m in moves if m.to is None and (m.value != game.event_is_failure) == (self.side == "lower")]
        pieces = game.pieces(game.initial)

        def is_possible(move: Move) -> bool:
            if all(_misses(move.where, piece.box) for piece in pieces):
                return False
            with suppress(ModelError):  # There are too many pieces to tell.
                return bool(game.pieces(AllOf((game.initial, move.where))))
            return True

        if any(is_possible(move) for move in moves if not any(move is other for other in (*covered, *harmless))):
            return 1.0
        if not covered or (harmless and not any(map(is_possible, covered))):
            return 0.0
        return self._loss_from(theorem, [Starts(draw.mean.lo, draw.mean.hi)] if draw else list(map(starts_of, pieces)))

    def _loss_from(self, theorem: Lower | Upper | None, sets: Sequence[Starts]) -> float:
        assert theorem is not None
        blocks = [block.responses for block in theorem.blocks]
        losses = (
            theorem.loss([starts.support(block.of_start, block.states)[None] for block in blocks])[0] for starts in sets
        )
        return float(max(losses))

    @np.errstate(all="ignore")
    def _running_bound(self, place: EnclosedState, moves: Sequence[Move]) -> fmpq:
        if self._theorem is None or not all(map(self._theorem.covers, moves)):
            return self._bound(1.0)
        return self._bound(self._loss_from(self._theorem, [starts_in(place.box)]))

    @np.errstate(all="ignore")
    def _running_bounds(self, states: Floats, moves: Sequence[tuple[Move, Flags]], location: int) -> Floats:
        """Nothing is proven of a run that starts in a later location."""
        theorem, losses = self._theorem, np.ones(len(states))
        if theorem is not None and location == 0:
            uncovered = [taken for move, taken in moves if not theorem.covers(move)]
            rows = np.flatnonzero(~np.any([np.zeros(len(states), dtype=bool), *uncovered], axis=0))
            size = max(_CHUNK // theorem.levels.size, 1)
            for part in (rows[first : first + size] for first in range(0, len(rows), size)):
                heed()
                losses[part] = theorem.loss(
                    [_effects(block, states[part]) for block in theorem.blocks], len(states) > _FEW
                )
        return losses if self.side == "upper" else np.where(losses < 1, np.nextafter(1 - losses, 0), 0)


def _effects(block: Block, states: Floats) -> Floats:
    """For each row, time and face, a bound on the effect of starting at that row, or at the decimals it stands for."""
    weights, own = block.responses.of_start, states[:, block.responses.states]
    # One product gives each value with its sign, plus the bound on its error.
    faces = np.swapaxes(signed(np.swapaxes(weights, 1, 2)), 1, 2)
    both = np.concatenate([faces, 2 * block.responses.loop.rounding * np.abs(faces)], axis=2)
    return np.tensordot(np.hstack([own, np.abs(own)]), both, (1, 2)) + TINY * (1 + np.abs(own).max(initial=0))


def _misses(tree: Set, box: Box) -> bool:
    """Whether the set evidently has no point of the box. Each atom is read in its own states, of perhaps thousands."""
    if not isinstance(tree, Atom):
        join: Callable[..., bool] = any if isinstance(tree, AllOf) else all
        return join(_misses(part, box) for part in tree.parts)
    heed(100)
    named = sorted({*variables_of(tree.poly), *(variables_of(tree.error) if tree.error else ())}) or [0]
    atom = Atom(gathered(tree.poly, named), tree.relation, tree.error and gathered(tree.error, named))
    return decide(atom, tuple(box[k] for k in named)) is False


def limited_to(max_size: float) -> Any:
    """A block in which the check may use a unit of `max_size` for each four bytes, or for about 0.3 µs."""
    spent = 0.0

    def meter(work: float) -> None:
        nonlocal spent
        if (spent := spent + work) > max_size:
            raise ProofError(
                f"The linear barrier is too costly to check: its size is over {spent:.2g}, where the limit is "
                f"{max_size:.2g}. If you trust it, raise max_size."
            )

    return metered(meter if max_size < math.inf else lambda _: None)
