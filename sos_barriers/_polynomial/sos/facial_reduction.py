"""Facial reduction: the search for a face on which the Gram matrices can all be definite."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator

import numpy as np
from flint import fmpq
from scipy import sparse

from ..._errors import ProofError
from ..._kernel.game.game import Game
from ..._solvers.choice import ranked_backends, run_backend
from ..._solvers.program import Floats, Program, Solution, triangle
from .faces import Choice, ConeFace, unchanged
from .lowering import Identity, Lowered
from .null_spaces import Block, by_fractions, by_lowest_members, by_structure
from .squares import gram_matrices
from .structure import Direction, equilibria, idle_directions
from .subspaces import AffineSpace

# An eigenvalue counts as zero below this, where the mean of them all is 1.
_TINY = 1e-7
# One that is only this much smaller may yet be positive, and is worth a try.
_THIN = 1e-2
_HOPELESS = 1e-5


class NoRoom(ProofError):
    """A condition is tight somewhere, and yet needs a margin for an approximation's error."""


def _is_exact(identity: Identity) -> bool:
    """Whether the checker's polynomial is linear in the unknowns, as it is unless an error is taken off it."""
    return identity.condition.case is None or identity.condition.case.is_exact


def reduced_faces(lowered: Lowered, solver: str | None, deadline: float) -> Iterator[ConeFace]:
    """Ever smaller faces that are worth a try. It ends at one with room inside, or raises a `ProofError`."""
    question = lowered.statement.question
    face = ConeFace.whole(lowered)
    # For ever, no constant that is added to the unknowns covers an error in an expected change.
    exact = {
        number: unchanged(identity.layout)
        for number, identity in enumerate(lowered.identities)
        if _is_exact(identity)
        and (_lacks_terms(identity) or (identity.condition.case and question.horizon == math.inf))
    }
    face = face.narrowed(exact) if exact else face
    while time.monotonic() < deadline:
        deepest = _deepest_point(face, solver, deadline)
        singular = {} if deepest is None else _singular_blocks(face, *deepest)
        if choices := _choices(face, singular, lambda i, b: _by_structure(question.game, i, b)):
            face = face.narrowed(choices)
            continue
        if choices := _choices(face, singular, lambda _, block: by_fractions(block)):
            face = face.narrowed(choices)
            continue
        if all(np.linalg.eigvalsh(b.gram)[0] > _THIN * b.tiny for blocks in singular.values() for b in blocks):
            yield face
        if not (choices := _choices(face, singular, lambda _, block: by_lowest_members(block))):
            break
        face = face.narrowed(choices, sure=False)
    else:
        return
    for number in singular:
        raise NoRoom(
            f"The condition {face.lowered.identities[number].condition.name!r} can hold only with no room to spare, "
            "so it cannot absorb the error of a function that is approximated, or of a number that is rounded."
        )


def _lacks_terms(identity: Identity) -> bool:
    """Whether the left side has a term that no square has, and so must cancel exactly."""
    layout = identity.layout
    return not layout.boxed and not (np.diff(layout.cone.indptr).astype(bool) | layout.free.any(axis=1)).all()


def _deepest_point(face: ConeFace, solver: str | None, deadline: float) -> tuple[Floats, float] | None:
    """Gram matrices whose least eigenvalue t is as large as can be, next to their mean, and what counts as zero.

    The constants in the conditions are scaled by a variable s ≥ t, so that the matrices can have a fixed trace. This
    program and its dual both have room inside, so solvers get it right even where the face is hidden.
    """
    program = face.confined(face.lowered.program)
    sizes = np.append(program.sizes, 1)
    unit = np.concatenate([triangle(size)[2] == 1 for size in sizes]).astype(float)
    cone = sparse.vstack([sparse.hstack([program.cone, -program.rhs[:, None]]), unit[None] / unit.sum()], format="csr")
    free = sparse.vstack([program.free, sparse.csr_array((1, program.free.shape[1]))])
    free = sparse.csr_array(sparse.hstack([free, (cone @ unit)[:, None]]))
    height, width = free.shape
    last = np.eye(1, height, height - 1)[0]
    deep = Program(sparse.csr_array(cone), free, last, 0 * unit, -np.eye(1, width, width - 1)[0], sizes)
    best = Solution.none("failed")
    for backend in [solver] if solver else ranked_backends(deep):
        if best.error > 1e-2 * _TINY:
            best = min(best, run_backend(backend, deep, 1e-3 * _TINY, deadline), key=lambda answer: answer.error)
    if best.error > _HOPELESS or not (best.y[-1] > -_HOPELESS and np.abs(best.x).max() < 2 * unit.sum()):
        return None
    return (best.x + max(best.y[-1], 0) * unit)[:-1], max(_TINY, 30 * best.error)


def _singular_blocks(face: ConeFace, x: Floats, tiny: float) -> dict[int, list[Block]]:
    """The blocks of each identity that has a singular one."""
    found = {}
    for number, identity in enumerate(face.lowered.identities):
        layout = identity.layout
        grams = gram_matrices(layout, x[identity.grams])
        blocks = [Block(m.basis, layout.frame, gram, tiny) for m, gram in zip(layout.squares, grams, strict=True)]
        if any(block.kernel.size for block in blocks):
            found[number] = blocks
    return found


def _choices(
    face: ConeFace, singular: dict[int, list[Block]], guess: Callable[[Identity, Block], AffineSpace]
) -> dict[int, Choice]:
    choices: dict[int, Choice] = {}
    for number, blocks in singular.items():
        if _is_exact(identity := face.lowered.identities[number]):
            choice = [guess(identity, block) if block.kernel.size else block.everything for block in blocks]
            if any(subspace.solved for subspace in choice):
                choices[number] = choice
    return choices


def _by_structure(game: Game, identity: Identity, block: Block) -> AffineSpace:
    case, piece = identity.condition.case, identity.condition.piece
    axes: list[Direction] = [{k: fmpq(1)} for k, side in enumerate(piece.box if piece else ()) if not side.bounded]
    idle = idle_directions(game).directions if axes else []
    ways = [way for group in (axes, idle) for way in (group, *([d] for d in group if len(group) > 1)) if way]
    return by_structure(block, equilibria(game, case) if case else [], ways)
