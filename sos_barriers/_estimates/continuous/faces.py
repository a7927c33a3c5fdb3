"""The faces of a specification's sets, and what a path meets between two of its computed states.

A *face* is the zero set of an irreducible factor g of a set's polynomial. Which sets hold a state depends only on the
signs of the factors, so a path need only be read where it meets a face. Over a short step g is a Brownian motion with
the spread s = |σᵀ·∇g|, which on its way from g₀ to g₁ of the same sign meets 0 with the chance exp(−2·g₀·g₁/(s²·h)).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._kernel.exact.floats import Floats
from ..._kernel.exact.polynomials import Poly, variables_of
from ..._kernel.exact.sets import Atom
from ..evaluation import TIE, FloatPoly, FloatPolys, Indices, decide, recentred
from ..ltl_progression import stages_of
from .equation import Equation, Local, norms, of_runs, product

# Faces that are met within this share of a step of each other are met at once, as at a corner.
_AT_ONCE = 1e-6
# A spread or a speed that is this small beside its neighbours is a rounded zero.
_VANISHING = 1e-6
# A value of g below this share of its terms, or below this size, is about to be rounded to zero.
_ROUNDED, _UNDERFLOW = 1000 * TIE, 1e-290


class Approach(NamedTuple):
    """For each face and run: g, ∇g [face, state, run], the rate ∇g·b, and the spread s."""

    values: Floats
    gradients: Floats
    speeds: Floats
    spreads: Floats

    def take(self, rows: Indices) -> Approach:
        return Approach(*(of_runs(part, rows) for part in self))


class Faces:
    """The faces, and the stages of the task that runs go through as they meet them."""

    def __init__(self, equation: Equation) -> None:
        self._equation, process = equation, equation.process
        self.stages, self._count = stages_of(process.model), process.model.dynamics.count
        factored = {atom: recentred(atom.poly, process.origin).factor() for atom in process.atoms}
        polys = {str(g): g for _, factors in factored.values() for g, _ in factors}
        numbers = {name: k for k, name in enumerate(polys)}
        self._factors = {
            atom: (int(scale > 0) - int(scale < 0), [(numbers[str(g)], int(power)) for g, power in factors])
            for atom, (scale, factors) in factored.items()
        }
        # With no face at all, the constant 1 stands for one that is never met.
        faces: list[Poly] = list(polys.values()) or [process.model.dynamics.polys[0].context().constant(1)]
        self._polys = [FloatPoly.of(g) for g in faces]
        self.size, self._values = len(faces), FloatPolys(self._polys)
        slopes = {(k, i): g.derivative(i) for k, g in enumerate(faces) for i in variables_of(g)}
        self._flat = np.zeros((len(faces), self._count, 1))
        self._slopes = {place: FloatPoly.of(slope) for place, slope in slopes.items() if variables_of(slope)}
        for place in slopes.keys() - self._slopes.keys():
            self._flat[place] = FloatPoly.of(slopes[place]).terms[0][0]
        self._second = [
            (k, i, j, FloatPoly.of(slope.derivative(j)))
            for (k, i), slope in slopes.items()
            for j in variables_of(slope)
        ]

    @property
    def are_flat(self) -> bool:
        return not self._slopes

    def values(self, states: Floats) -> Floats:
        return np.array(self._values.snapped(list(states)))

    def gradients(self, states: Floats) -> Floats:
        gradients = self._flat if self.are_flat else np.repeat(self._flat, states.shape[1], axis=-1)
        for place, slope in self._slopes.items():
            gradients[place] = slope.snapped(list(states))
        return gradients

    def approach(self, states: Floats, values: Floats, here: Local) -> Approach:
        gradients = self.gradients(states)
        return Approach(values, gradients, product(gradients, here.drift), spreads_across(gradients, here.diffusion))

    def bends(self, states: Floats, moves: Floats) -> Floats:
        """How much the curvature of each g can add to it, if each state moves by this much: ½·Σ |∂ᵢ∂ⱼg|·δᵢ·δⱼ."""
        bends, moved = np.zeros((self.size, states.shape[1])), list(states + moves)
        for k, i, j, second in self._second:
            bends[k] += np.abs(second.with_size(moved)[0]) * moves[i] * moves[j] / 2
        return bends

    def read(self, stages: Indices, signs: Floats) -> Indices:
        """The stages after a state at which the factors have these signs. A run that has stopped stays as it is."""

        def sign_of(atom: Atom) -> Floats:
            scale, factors = self._factors[atom]
            product = np.full(len(stages), float(scale))
            for k, power in factors:
                product *= signs[k] ** power
            return product

        sorts = self.stages.sort_of([decide(tree, sign_of, len(stages)) for tree in self.stages.leaves])
        return np.where(stages < 0, stages, self.stages.after[np.maximum(stages, 0), sorts])

    def meetings(self, before: Approach, after: Floats, h: Floats, rng: np.random.Generator) -> Floats:
        """For each face and run, about what share of the step had passed when they met. It is 2 if they did not."""
        signs = np.sign(before.values)
        met = signs != np.sign(after)
        exponents = (before.values / before.spreads) * (after / before.spreads) * (2 / h)
        near = exponents < 40
        met[near] |= exponents[near] <= rng.standard_exponential(np.count_nonzero(near))
        shares, start = np.full(met.shape, 2.0), np.abs(before.values[met])
        shares[met] = np.nan_to_num(start / (start + np.abs(after[met])))
        return shares

    def cross(
        self, stages: Indices, before: Approach, shares: Floats, ends: Floats, pushes: Sequence[Floats]
    ) -> tuple[Indices, Floats]:
        """Reads the `meetings` of a step in their order. Gives the new stages, and where the step really ends.

        That is on a face for a run that stops there, or that the face holds back. Noise across a face visits both sides
        at once. With none, a path passes only if the drift on the face carries it through.
        """
        signs, ends, stages = np.sign(before.values), ends.copy(), stages.copy()
        while len(rows := np.flatnonzero((shares.min(axis=0) < 2) & (stages >= 0))):
            face, own = shares[:, rows].argmin(axis=0), np.arange(len(rows))
            together = shares[:, rows] <= shares[face, rows] + _AT_ONCE
            shares[:, rows] = np.where(together, 2, shares[:, rows])
            last, pushed = np.sign(self.values(ends[:, rows])), [column[rows] for column in pushes]
            on_face = self._projected(ends[:, rows], face)
            is_noisy, heading = self._at_face(on_face, pushed, face, before.take(rows))
            if (is_still := ~is_noisy & (heading == 0) & (signs[face, rows] != 0)).any():
                short, never = self._stopping_short(on_face, pushed, face, before.take(rows))
                on_face, together = np.where(is_still & never, short, on_face), together & ~(is_still & never)
            held = ~is_noisy & (heading * last[face, own] <= 0) & (last[face, own] != signs[face, rows])
            last[face[held], own[held]] = 0
            beyond = is_noisy * np.where(signs[:, rows] > 0, -1.0, 1.0)
            for side in (0, beyond, 0, -beyond, 0, last):
                signs[:, rows] = np.where(together, side, signs[:, rows])
                stages[rows] = self.read(stages[rows], signs[:, rows])
                if (stages[rows] < 0).all():
                    break
            ends[:, rows] = np.where(held | (stages[rows] < 0), on_face, ends[:, rows])
        return stages, ends

    def _projected(self, states: Floats, face: Indices, level: Floats | float = 0) -> Floats:
        """Newton's steps to where each run's g is at the level. States that never move, such as parameters, stay."""
        for _ in range(1 if self.are_flat else 5):
            gradient = _of_faces(self.gradients(states), face)
            direction = gradient * self._equation.moving
            unrounded = np.array([g.with_size(list(states))[0] for g in self._polys])
            length = (_of_faces(unrounded, face) - level) / (gradient * direction).sum(axis=0)
            moved = states - np.where(np.isfinite(length), length, 0) * direction
            states = np.where(np.abs(moved) <= TIE * np.abs(states), 0, moved)
        return states

    def _stopping_short(
        self, states: Floats, pushes: Sequence[Floats], face: Indices, before: Approach
    ) -> tuple[Floats, np.ndarray]:
        """States just short of each run's face, and whether the run slows in proportion to g, and so never arrives."""
        level, gradient = _of_faces(before.values, face), _of_faces(self.gradients(states), face)
        # 256 times nearer, a root is only 16 times smaller.
        near = self._projected(states, face, level / 256)
        there = self.approach(near, self.values(near), self._equation.at(near, pushes))
        speed, spread = (np.abs(_of_faces(part, face)) for part in (before.speeds, before.spreads))
        never = 32 * np.abs(_of_faces(there.speeds, face)) <= speed
        never &= (32 * _of_faces(there.spreads, face) <= spread) & gradient.any(axis=0)
        is_last = np.abs(level) < _ROUNDED * np.abs(gradient * states).sum(axis=0) + _UNDERFLOW
        return self._projected(states, face, np.where(is_last, level, level / 4)), never

    def _at_face(
        self, states: Floats, pushes: Sequence[Floats], face: Indices, before: Approach
    ) -> tuple[np.ndarray, Floats]:
        """Whether noise crosses each run's face at its state, and the sign of g's drift there, by Itô's formula."""
        there, gradients = self._equation.at(states, pushes), self.gradients(states)
        gradient, sigma = _of_faces(gradients, face), there.diffusion
        spread = _of_faces(spreads_across(gradients, sigma), face)
        terms = [*(gradient * there.drift)]
        for k, i, j, second in self._second:
            terms.append((face == k) * second.snapped(list(states)) * (sigma[i] * sigma[j]).sum(axis=0) / 2)
        # Near a cusp ∇g is small, and so is the speed of a path that goes straight through.
        steepness = np.fmin(np.abs(gradient).sum(axis=0) / np.abs(_of_faces(before.gradients, face)).sum(axis=0), 1)
        drift = np.sum(terms, axis=0)
        size = np.abs(terms).sum(axis=0) + steepness * np.abs(_of_faces(before.speeds, face))
        is_noisy = spread > _VANISHING * (np.abs(gradient) * there.spreads).sum(axis=0)
        is_noisy &= spread > _VANISHING * _of_faces(before.spreads, face)
        # A coefficient that is undefined on the face, as at a pole, is taken to be what it was just before.
        is_noisy |= np.isnan(spread)
        drift = np.where(np.isnan(drift), _of_faces(before.speeds, face), drift)
        return is_noisy, np.where(np.abs(drift) <= _VANISHING * size, 0, np.sign(drift))


def spreads_across(gradients: Floats, diffusion: Floats) -> Floats:
    """|σᵀ·∇g| for each face and run."""
    return norms(np.einsum("kir,ijr->kjr", gradients, diffusion))


def _of_faces(array: Floats, face: Indices) -> Floats:
    """From an array [face, ..., run], the entries of each run's own face."""
    return np.asarray(array[face, ..., np.arange(len(face)) % array.shape[-1]].T)
