"""The two theorems: a bound on the risk from above, and one on the probability of success from above.

While a run is in the working region, each face's output is its start's effect, plus a `drift`, plus noise S that does
not depend on the run. So if each S stays below the face's *room*, then by induction over the times and the outputs
the run stays in the region, and each face is below its level.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ..deadline import heed
from ..enclosures.arrays import ULP, Intervals, constant, outwards
from ..enclosures.states import Flags
from ..exact.floats import Floats, rounded
from ..exact.polynomials import sparse_terms
from ..game.game import Move
from .lifting import Lifted
from .loop import TINY, Loop, Offsets
from .proof import LinearProof
from .responses import Indices, Responses
from .tails import Tails
from .unions import SUMS, Hunter, SecondMoment

# The panels of a pair's integral, for a few starts and for many.
_PANELS, _FEW_PANELS = 8, 1


class Block:
    """The responses of some outputs, with the drift and the tails of their faces."""

    def __init__(self, responses: Responses, offsets: Offsets, tails: Tails) -> None:
        self.responses, self.drift, self.tails = responses, responses.drift(offsets), tails

    def rooms(self, levels: Floats, starts: Floats) -> Floats:
        """If S is below this, the face is below its level. `starts` bounds the start's effect, with a first axis."""
        levels = levels[:, self.responses.faces]
        room = outwards(gap := levels - self.drift.hi, gap).lo - starts
        # Only the lower end is needed here, for arrays that may be large. NaN is no room.
        room = np.fmax(room - (np.abs(room) * ULP + TINY), -np.inf)
        return np.where(levels == np.inf, np.inf, room) if (levels == np.inf).any() else room


def faces_of(lifted: Lifted, region: Floats) -> tuple[Indices, Floats]:
    """For each of the task's inequalities, a face and a level below which it holds, at each time of the region."""
    faces, levels, sizes = [], np.zeros((len(region), len(lifted.inequalities))), np.abs(region)
    for k, (atom, g) in enumerate(zip(lifted.task.inequalities, lifted.inequalities, strict=True)):
        faces.append(2 * g.output + int(g.scale > 0))
        level = constant(g.offset / abs(g.scale))
        for size, powers in sparse_terms(atom.error) if atom.error is not None else ():
            error = constant(size / abs(g.scale))
            for i, power in powers.items():
                error = error * Intervals(0.0, sizes[:, 2 * i : 2 * i + 2].max(axis=1)) ** power
            level = level - error
        levels[:, k] = level.lo
    return np.array(faces, dtype=np.intp), levels


def working_levels(loop: Loop, region: Floats) -> Floats:
    """The region's levels at each time, with the limits of the inputs, within which a feedback law is not clipped."""
    levels = np.broadcast_to(region, (loop.steps + 1, region.shape[1])).copy()
    if loop.linearisation.feedback is not None:
        for k, u in enumerate(loop.lifted.model.dynamics.inputs, loop.inputs.start):
            limits = (-np.inf, -np.inf) if u.finite else (rounded(u.inner.hi, -1), rounded(-u.inner.lo, -1))
            levels[:-1, 2 * k : 2 * k + 2] = np.minimum(levels[:-1, 2 * k : 2 * k + 2], limits)
    return levels


def held_levels(loop: Loop, region: Floats, held: Flags) -> Floats:
    """The working levels, lowered to those of the held inequalities. A given start is read exactly instead."""
    levels, (faces, own) = working_levels(loop, region), faces_of(loop.lifted, region)
    times, numbers = np.nonzero(held[(first := 0 if loop.draw else 1) :])
    np.minimum.at(levels, (times + first, faces[numbers]), own[(times + first) % len(own), numbers])
    return levels


class Lower:
    """A run that meets the held inequalities succeeds. So the risk is at most the chance that some S has no room."""

    def __init__(self, proof: LinearProof, loop: Loop, blocks: Sequence[Block]) -> None:
        assert proof.held is not None
        self._task, self.blocks, self.levels = loop.lifted.task, blocks, held_levels(loop, proof.region, proof.held)
        self._winning, self._held_first = self._task.winning(proof.held), proof.held[:1] & bool(loop.draw)
        self._hunters = [Hunter(b.responses, proof.links) if b.tails.is_normal else None for b in blocks]

    def covers(self, move: Move) -> bool:
        """Whether `loss` holds for a run that makes this move at time 0."""
        is_counted = self._held_first.any() and self._task.is_ruled_out(move.where, self._held_first)[0]
        return bool(is_counted) or self._task.is_good(move, 0, self._winning)

    def loss(self, starts: Sequence[Floats], quick: bool = False) -> Floats:
        """A bound on the risk, for each entry of the blocks' `starts`."""
        total = np.zeros(len(starts[0]))
        for block, hunter, own in zip(self.blocks, self._hunters, starts, strict=True):
            rooms = block.rooms(self.levels, own)
            if hunter is None:
                total += block.tails.at_most(rooms).sum(axis=(1, 2))
            else:
                total += hunter.at_most(rooms, _FEW_PANELS if quick else _PANELS)
        return np.fmin(total * (1 + 2 * SUMS), 1)


class Upper:
    """A run fails if, before it has succeeded, it meets an inequality that leaves it only failing moves.

    So P(success) ≤ P(no such inequality holds up to a time) + P(success before then) + P(leaving the region).
    `fatal` has the levels of those inequalities, and `barring` of those that rule out a success at that time.
    """

    def __init__(self, proof: LinearProof, loop: Loop, blocks: Sequence[Block]) -> None:
        self._proof, self._task, self.blocks = proof, loop.lifted.task, blocks
        self.levels = working_levels(loop, proof.region)
        self.fatal, self.barring = np.full((2, *self.levels.shape), -np.inf)
        self.may_succeed = np.zeros(len(self.levels), dtype=bool)
        faces, levels = faces_of(loop.lifted, proof.region)
        known: dict[tuple[object, ...], tuple[bool, list[int], list[int]]] = {}
        self._is_drawn = bool(loop.draw)
        for time in range(0 if loop.draw else 1, loop.steps + 1):
            heed(10)
            locations = self._task.game.locations_at(time)
            if (key := (locations, time == proof.model.horizon)) not in known:
                known[key] = self._decisive(locations, time)
            self.may_succeed[time], *chosen = known[key]
            for array, own in zip((self.fatal, self.barring), chosen, strict=True):
                np.maximum.at(array[time], faces[own], levels[time % len(levels), own])

    def _decisive(self, locations: Collection[int], time: int) -> tuple[bool, list[int], list[int]]:
        task = self._task
        moves = [(move.where, task.outcome(move, time)) for q in locations for move in task.game.moves[q]]
        successes = [where for where, outcome in moves if outcome]
        fatal = task.each_rules_out(where for where, outcome in moves if outcome is not False)
        return bool(successes), sorted(fatal), sorted(task.each_rules_out(successes)) if successes else []

    def covers(self, move: Move) -> bool:
        """Whether `loss` holds for a run that makes this move at time 0."""
        return self._is_drawn or not self._task.outcome(move, 0)

    def _chances(self, levels: Floats, starts: Sequence[Floats]) -> Floats:
        """For each start, time and face, a bound on the chance that S has no room."""
        pairs = zip(self.blocks, starts, strict=True)
        return np.concatenate([block.tails.at_most(block.rooms(levels, own)) for block, own in pairs], axis=2)

    def besides(self, starts: Sequence[Floats]) -> Floats:
        """For each start and time, a bound on the chance to leave the region by then, or to succeed before then."""
        total = np.cumsum(self._chances(self.levels, starts).sum(axis=2), axis=1)
        if self.may_succeed[:-1].any():
            total[:, 1:] += np.cumsum(self._chances(self.barring, starts).min(axis=2) * self.may_succeed, axis=1)[
                :, :-1
            ]
        return np.asarray(total * (1 + SUMS))

    def loss(self, starts: Sequence[Floats], quick: bool = False) -> Floats:
        """A bound on the probability of success, for each entry of the blocks' `starts`."""
        pairs, besides = list(zip(self.blocks, starts, strict=True)), self.besides(starts)
        least = outwards(least := (self._chances(self.fatal, starts).min(axis=2) + besides).min(axis=1), least).hi
        if (weights := self._proof.weights) is not None and not quick:
            last = np.flatnonzero(weights.any(axis=1)).max(initial=0)
            for run in range(len(least)):
                risk = max(self._risk(block, own[run], weights[:, block.responses.faces]) for block, own in pairs)
                risk = np.nextafter(risk - besides[run, last], -1)
                least[run] = np.fmin(least[run], np.nextafter(1 - risk, 2))
        return np.fmin(least, 1)

    def _risk(self, block: Block, starts: Floats, weights: Floats) -> float:
        """From below, the chance that a weighted face's S is under its room. By symmetry, that it is above −room."""
        if not (block.tails.is_normal and weights.any()):
            return 0.0
        rooms = -block.rooms(self.fatal, starts)
        return SecondMoment(block.responses, rooms, weights > 0, self._proof.correlation).at_least(weights[weights > 0])
