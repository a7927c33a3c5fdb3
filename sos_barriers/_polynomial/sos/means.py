"""Means of polynomials over the states from which a run goes on, under the uniform distribution.

They only steer a solver, so no proof rests on them. Over a box they are exact, and over any other set they are a
quasi-Monte Carlo sum. An unbounded set is cut to the barrier's window.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from flint import fmpq

from ..._errors import ModelError
from ..._estimates.evaluation import membership
from ..._kernel.exact.chebyshev import to_chebyshev
from ..._kernel.exact.intervals import Box, hull
from ..._kernel.exact.numbers import to_float
from ..._kernel.exact.pieces import Region
from ..._kernel.exact.polynomials import Poly, Powers, rescaled, terms_of
from ..._kernel.exact.sets import AllOf, AnyOf, Set
from ..._kernel.game.cases import Case, case_everywhere, expect_ahead
from ..._kernel.game.groups import grouped
from ..._kernel.game.start_cases import start_cases
from ..._kernel.model.model import Model
from ..._kernel.polynomial.templates.forms import FormTerm
from ..._kernel.polynomial.templates.statement import Statement
from ..._solvers.program import Floats
from .ansatz import Ansatz

_SAMPLES = 2**15


@dataclass(frozen=True, eq=False)
class Uniform:
    """The uniform distribution on a set, given bounded boxes that cover it. `is_box` says that it is the only one."""

    tree: Set
    boxes: tuple[Box, ...]
    is_box: bool
    _known: dict[Powers, float] = field(default_factory=dict)

    def means(self, polys: Sequence[Poly]) -> Floats:
        series = (terms_of(to_chebyshev(rescaled(p, self._frame))) for p in polys)
        return np.array([sum(to_float(c) * self._chebyshev_mean(k) for k, c in terms.items()) for terms in series])

    @cached_property
    def _frame(self) -> list[tuple[fmpq, fmpq]]:
        return [(side.centre, side.radius) for side in hull(self.boxes)]

    def _chebyshev_mean(self, powers: Powers) -> float:
        """The mean of a product of Chebyshev polynomials. On [−1, 1], that of T_k is 1/(1 − k²) for an even k."""
        if self.is_box:
            return math.prod(0 if k % 2 else 1 / (1 - k**2) for k in powers)
        if powers not in self._known:
            self._known[powers] = float(np.cos(self._angles * powers).prod(axis=1).mean())
        return self._known[powers]

    @cached_property
    def _angles(self) -> Floats:
        """arccos u, for sample states in the frame's coordinates u. Each value of a mode gets a sample of its own."""
        layers: dict[tuple[fmpq | None, ...], list[Box]] = {}
        for box in self.boxes:
            layers.setdefault(tuple(None if side.radius else side.lo for side in box), []).append(box)
        dimension = max(pinned.count(None) for pinned in layers)
        ends = [_ends(hull(boxes)) for pinned, boxes in layers.items() if pinned.count(None) == dimension]
        volumes = np.array([np.prod((hi - lo)[hi > lo]) for lo, hi in ends])
        from scipy.stats import qmc  # It takes half a second to import.

        shares = qmc.Halton(len(self._frame), seed=0).random(_SAMPLES)
        counts = np.ceil(_SAMPLES * volumes / volumes.sum()).astype(int)
        states = np.vstack([lo + (hi - lo) * shares[:count] for (lo, hi), count in zip(ends, counts, strict=True)])
        inside = membership(self.tree, states)
        # No sample lies on a curve, so its box stands in for it.
        states = states[inside] if inside.any() else states
        centres, radii = np.array([(to_float(c), to_float(r) or 1) for c, r in self._frame]).T
        return np.arccos(np.clip((states - centres) / radii, -1, 1))


def _ends(box: Box) -> Floats:
    return np.array([(to_float(side.lo), to_float(side.hi)) for side in box]).T


@lru_cache(maxsize=64)
def _uniform(tree: Set, pieces: Region, window: Box) -> Uniform:
    cut = (tuple(s if s.bounded else s & limit for s, limit in zip(p.box, window, strict=True)) for p in pieces)
    boxes = tuple(box for box in cut if not any(side.empty for side in box))
    if not boxes:
        raise ModelError("No run goes on from any state, so the bound has no mean. Check the sets.")
    return Uniform(tree, boxes, len(pieces) == 1 and not pieces[0].constraints)


def term_means(statement: Statement, term: FormTerm, ansatz: Ansatz, window: Box) -> Floats:
    """For a polynomial's term in the bound from a state: its mean for each member of the basis, then the fixed part."""
    question = statement.question
    if question.groups:
        local = grouped(question.game, question.groups).groups[question.groups.index(term.places)].local
        return _means(_uniform(local.running, local.pieces(local.running), window), ansatz, 0)
    running = AnyOf(tuple(move.where for move in question.game.moves[0] if move.to is not None))
    return _means(_uniform(running, question.game.pieces(running), window), ansatz, term.steps)


def is_judged_by_mean(model: Model) -> bool:
    """Whether the bound is wanted from each of many starts: with no initial set, or for each value of a parameter."""
    sides = hull(piece.box[model.dynamics.first_parameter :] for piece in model.initial_pieces)
    drawn = model.start.drawn if model.start else ()
    varying = (side.radius and k not in drawn for k, side in enumerate(sides, model.dynamics.first_parameter))
    return not model.has_initial or any(varying)


def start_means(statement: Statement, term: FormTerm, ansatz: Ansatz, window: Box) -> Floats:
    """As `term_means`, over the initial states or the random start, and over the parameters."""
    question, game = statement.question, statement.question.game
    if game.start:
        cases = start_cases(game, term.places or range(game.dynamics.count))
        means = (_means(_uniform(AllOf(), (case.piece,), window), ansatz, term.steps, case) for case in cases)
        return np.asarray(sum(means)) / len(cases)
    if question.groups:
        local = grouped(game, question.groups).groups[question.groups.index(term.places)].local
        return _means(_uniform(local.initial, local.pieces(local.initial), window), ansatz, 0)
    return _means(_uniform(game.initial, game.pieces(game.initial), window), ansatz, term.steps)


@lru_cache(maxsize=64)
def _means(uniform: Uniform, ansatz: Ansatz, steps: int, first: Case | None = None) -> Floats:
    """The means after the step of the case `first`, if there is one, and then after so many of the system's."""
    polys = [*ansatz.basis, ansatz.fixed]
    if steps:
        polys = [expect_ahead(ansatz.game, case_everywhere(ansatz.game), p, steps)[0] for p in polys]
    return uniform.means([first.expect(p)[0] for p in polys] if first else polys)
