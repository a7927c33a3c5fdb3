"""Symmetries of a lowered statement: maps that permute the states, and reflect some about the window's centre.

Where the dynamics, the noise and the sets have one, v may be taken to have it too. Mirror-image pieces are then
solved once, and Gram matrices split into blocks. This file only proposes, from low moments and from the pieces'
sides. Each proposal is tested on the program's own numbers.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from flint import fmpq

from ..._kernel.deadline import heed
from ..._kernel.exact.numbers import to_float
from ..._kernel.exact.polynomials import Powers, rescaled, ring, terms_of
from ..._kernel.game.cases import case_everywhere
from ..._solvers.orbits import leaves_unchanged
from ..._solvers.program import Floats, Indices, Program, Symmetry, triangle
from .ansatz import Chebyshev
from .putinar import Layout, Multiplier
from .tensor import exponents

# State k goes to state move[k][0], times the sign move[k][1]. A move may cover only the first few states.
SignedPermutation: TypeAlias = tuple[tuple[int, int], ...]
Terms: TypeAlias = frozenset[tuple[Powers, float]]

# Limits on a search that finds nothing: on its steps, and on the proposals that fail their test.
_STEPS, _FAILURES = 2000, 6


class _Map(NamedTuple):
    targets: Indices
    signs: Floats


class _Mismatch(Exception):
    """Some part of the program has no image."""


def find_symmetries(
    program: Program,
    ansatzes: Sequence[object],
    identities: Sequence[tuple[Hashable, Layout]],
) -> tuple[Symmetry, ...]:
    """Generators of a group of symmetries of the program.

    ansatzes: that of each unknown in turn, or None for a scalar. All must be the default one.
    identities: for each in turn, what tells its condition from others on the same piece, and its layout.
    """
    ansatz, *others = {ansatz for ansatz in ansatzes if ansatz is not None} or [None]
    if others or type(ansatz) is not Chebyshev:
        return ()
    unknowns = [each is not None for each in ansatzes]
    layouts = list(dict.fromkeys(layout for _, layout in identities))
    if not all(map(_is_plain, layouts)) or {len(layout.axes) for layout in layouts} != {len(ansatz.window)}:
        return ()
    found = []

    def holds(move: SignedPermutation) -> bool:
        heed()
        try:
            symmetry = _on_program(move, ansatz, unknowns, identities)
        except _Mismatch:
            return False
        if verdict := leaves_unchanged(symmetry, program):
            found.append(symmetry)
        return verdict

    _search(ansatz, layouts, holds)
    return tuple(found)


def _is_plain(layout: Layout) -> bool:
    """Whether its bases are products of one-variable ones, on which a move acts by a signed permutation."""
    return all(type(m) is Multiplier for m in (*layout.squares, *layout.equalities))


def _search(ansatz: Chebyshev, layouts: Sequence[Layout], holds: Callable[[SignedPermutation], bool]) -> None:
    """For each state, seeks moves that fix those before it, until its orbit is known. These generate the group."""
    count, moments = len(ansatz.window), _low_moments(ansatz)
    frames = [_frame(layout, ansatz) for layout in layouts]
    sides = {(k, s): Counter((s * f[k][0], f[k][1]) for f in frames) for k in range(count) for s in (1, -1)}
    budget = Counter(steps=_STEPS, failures=_FAILURES)
    moves: list[SignedPermutation] = []

    def completions(move: SignedPermutation) -> Iterator[SignedPermutation]:
        budget["steps"] -= 1
        if min(budget.values()) < 0 or sides[len(move) - 1, move[-1][1]] != sides[move[-1][0], 1]:
            return
        if not _agrees(move, moments):
            return
        if len(move) == count:
            yield move
        # The same sign comes first, since the commonest symmetry flips every state.
        for target in sorted(set(range(count)) - {target for target, _ in move}):
            for sign in move[-1][1], -move[-1][1]:
                yield from completions((*move, (target, sign)))

    for state in reversed(range(count)):
        for image in ((target, sign) for target in range(state, count) for sign in (1, -1)):
            if image not in _orbit(state, moves):
                for move in completions((*((k, 1) for k in range(state)), image)):
                    if holds(move):
                        moves.append(move)
                        break
                    budget["failures"] -= 1


def _orbit(state: int, moves: Sequence[SignedPermutation]) -> set[tuple[int, int]]:
    orbit = {(state, 1)}
    while more := {(move[k][0], sign * move[k][1]) for k, sign in orbit for move in moves} - orbit:
        orbit |= more
    return orbit


@lru_cache(maxsize=64)
def _low_moments(ansatz: Chebyshev) -> list[list[dict[Powers, fmpq]]]:
    """E uₖ⁺ and E (uₖ⁺)² for each state, in the window's coordinates. Nothing, if they depend on the piece."""
    game, window = ansatz.game, ansatz.window
    if not game.dynamics.is_polynomial or len(game.moves) > 1 or len(window) == 1:
        return [[] for _ in window]
    case, frame = case_everywhere(game), [(side.centre, side.radius) for side in window]
    us = [(x - centre) / radius for x, (centre, radius) in zip(ring(len(frame)).gens(), frame, strict=True)]
    orders = [range(1, min(2, top) + 1) for top in ansatz.powers.max(axis=0).tolist()]
    return [[terms_of(rescaled(case.expect(u**k)[0], frame)) for k in ks] for u, ks in zip(us, orders, strict=True)]


def _agrees(move: SignedPermutation, moments: Sequence[Sequence[dict[Powers, fmpq]]]) -> bool:
    """Whether the move keeps those terms of the moments whose states it covers."""
    heed()
    for (target, sign), own in zip(move, moments, strict=False):
        if [len(terms) for terms in own] != [len(terms) for terms in moments[target]]:
            return False
        for order, (terms, theirs) in enumerate(zip(own, moments[target], strict=True), 1):
            for powers, coefficient in terms.items():
                if not any(powers[len(move) :]):
                    image, factor = _moved(powers, move)
                    if theirs.get(image) != coefficient * factor * sign**order:
                        return False
    return True


def _moved(powers: Powers, move: SignedPermutation) -> tuple[Powers, int]:
    image, factor = [0] * len(powers), 1
    for power, (target, sign) in zip(powers, move, strict=False):
        image[target], factor = power, factor * sign**power
    return tuple(image), factor


@lru_cache(maxsize=1024)
def _frame(layout: Layout, ansatz: Chebyshev) -> list[tuple[float, float]]:
    """The centre and radius of each axis, in the window's coordinates."""
    pairs = zip(layout.axes, ansatz.window, strict=True)
    return [(to_float((a.centre - side.centre) / side.radius), to_float(a.radius / side.radius)) for a, side in pairs]


@lru_cache(maxsize=1024)
def _factors(layout: Layout) -> list[Terms]:
    """What each multiplier multiplies, in the piece's coordinates."""
    multipliers = *layout.squares, *layout.equalities
    moved = (terms_of(rescaled(m.factor, layout.frame) * m.scale) for m in multipliers)
    return [frozenset((powers, to_float(c)) for powers, c in terms.items()) for terms in moved]


@lru_cache(maxsize=1024)
def _moved_factors(layout: Layout, move: SignedPermutation) -> list[Terms]:
    images = ([(_moved(powers, move), c) for powers, c in terms] for terms in _factors(layout))
    return [frozenset((powers, sign * c) for (powers, sign), c in terms) for terms in images]


@lru_cache(maxsize=4096)
def _signature(layout: Layout, ansatz: Chebyshev, move: SignedPermutation) -> Hashable:
    """What tells the image of a piece from other pieces."""
    pairs = zip(move, _frame(layout, ansatz), strict=True)
    frame = frozenset((target, sign * centre, radius) for (target, sign), (centre, radius) in pairs)
    return frame, frozenset(_moved_factors(layout, move)[: len(layout.squares)])


def _on_basis(powers: Indices, others: Indices, move: SignedPermutation) -> _Map:
    """Where each basis polynomial is among the others. A reflection changes the sign of those of odd degree."""
    return _on_packed_basis(powers.tobytes(), others.tobytes(), move)


@lru_cache(maxsize=256)
def _on_packed_basis(packed: bytes, others: bytes, move: SignedPermutation) -> _Map:
    powers, theirs = (np.frombuffer(p, np.intp).reshape(-1, len(move)) for p in (packed, others))
    places = {row: k for k, row in enumerate(map(tuple, theirs.tolist()))}
    targets, signs = np.array(move).T
    images = [places.get(tuple(row)) for row in powers[:, np.argsort(targets)].tolist()]
    if None in images or len(images) != len(places):
        raise _Mismatch
    return _Map(np.array(images, dtype=np.intp), 1.0 - 2 * (powers @ (signs < 0) % 2))


@lru_cache(maxsize=256)
def _on_gram(powers: bytes, others: bytes, move: SignedPermutation) -> _Map:
    targets, signs = _on_packed_basis(powers, others, move)
    i, j, _ = triangle(len(targets))
    high, low = np.maximum(targets[i], targets[j]), np.minimum(targets[i], targets[j])
    return _Map(high * (high + 1) // 2 + low, signs[i] * signs[j])


def _joined(parts: Sequence[tuple[int, _Map]]) -> _Map:
    """Maps one after another, each with the place where its targets start."""
    return _Map(
        np.concatenate([np.zeros(0, np.intp), *(start + part.targets for start, part in parts)]),
        np.concatenate([[], *(part.signs for _, part in parts)]),
    )


@lru_cache(maxsize=1024)
def _on_layout(layout: Layout, other: Layout, move: SignedPermutation) -> tuple[_Map, _Map, _Map]:
    """The maps of its equations, of its Gram matrices and of its multipliers of equalities."""
    count, factors, theirs = len(layout.squares), _moved_factors(layout, move), _factors(other)
    if (layout.degree, count, len(factors)) != (other.degree, len(other.squares), len(theirs)):
        raise _Mismatch
    grams, extras = [], []
    for m, factor in zip(layout.squares, factors, strict=False):
        k = theirs.index(factor)
        grams.append((other.offsets[k], _on_gram(m.powers.tobytes(), other.squares[k].powers.tobytes(), move)))
    for m, factor in zip(layout.equalities, factors[count:], strict=True):
        sign = 1 if factor in theirs[count:] else -1
        if (factor := frozenset((powers, sign * c) for powers, c in factor)) not in theirs[count:]:
            raise _Mismatch
        k = theirs[count:].index(factor)
        targets, signs = _on_basis(m.powers, other.equalities[k].powers, move)
        extras.append((sum(m.size for m in other.equalities[:k]), _Map(targets, sign * signs)))
    every = exponents(len(move), layout.degree)
    return _on_basis(every[layout.rows], every[other.rows], move), _joined(grams), _joined(extras)


def _on_program(
    move: SignedPermutation, ansatz: Chebyshev, unknowns: Sequence[bool], identities: Sequence[tuple[Hashable, Layout]]
) -> Symmetry:
    still, layouts = tuple((k, 1) for k in range(len(move))), [layout for _, layout in identities]
    waiting = defaultdict(list)
    for index, (key, layout) in reversed(list(enumerate(identities))):
        waiting[key, _signature(layout, ansatz, still)].append(index)
    images = []
    for key, layout in identities:
        if not (candidates := waiting[key, _signature(layout, ansatz, move)]):
            raise _Mismatch
        images.append(candidates.pop())

    lengths = np.array([(len(layout.rows), layout.offsets[-1], layout.free.shape[1]) for layout in layouts])
    height, entries, _ = lengths.sum(axis=0).tolist()
    polynomial, scalar = _on_basis(ansatz.powers, ansatz.powers, move), _Map(np.zeros(1, np.intp), np.ones(1))
    ends = height + entries + np.cumsum([0, *(ansatz.count if flag else 1 for flag in unknowns)])
    starts = np.cumsum(lengths, axis=0) - lengths + [0, height, ends[-1]]
    maps = [_on_layout(layout, layouts[image], move) for layout, image in zip(layouts, images, strict=True)]
    rows, grams, extras = ([(starts[k, part], m[part]) for k, m in zip(images, maps, strict=True)] for part in range(3))
    own = [(start, polynomial if flag else scalar) for start, flag in zip(ends, unknowns, strict=False)]
    whole = _joined([*rows, *grams, *own, *extras])
    if np.bincount(whole.targets).max() > 1:
        raise _Mismatch
    return Symmetry(whole.targets, whole.signs, height, entries)
