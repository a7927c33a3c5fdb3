"""How long each run's next step may be.

It is chosen before the step's noise is drawn, since a step that depended on its own noise would bias the run. Every
limit is in proportion to 1/`fineness`, so two finenesses show the error that is left.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._kernel.exact.floats import Floats
from ..evaluation import Flags
from .equation import Equation, Local, Trial, norms, product
from .faces import Approach, Faces, spreads_across

# The share by which the drift may change in a step, and the square of that share for the diffusion.
_DRIFT_CHANGE, _DIFFUSION_CHANGE = 0.1, 0.03
# A face is within reach of a step if it is this many standard deviations away, or fewer.
_REACH = 3
_GROWTH, _SHRINKING = 1.5, 1 / 8
# Fading noise shortens a run's longest step by at most this factor.
_FADED = 8
# No step is a smaller share of the time so far, so that a run gets past a singularity, or explodes.
_SHORTEST = 2.0**-22


class Past(NamedTuple):
    """The largest so far in each run: each state's distance from its start, its spread, and the step."""

    travelled: Floats
    spreads: Floats
    step: Floats


@dataclass(frozen=True)
class StepControl:
    """Each run has a `usual` step, which suits the coefficients along its way. Near faces it takes shorter ones."""

    equation: Equation
    faces: Faces
    fineness: float

    @property
    def _share(self) -> float:
        return _DRIFT_CHANGE / self.fineness

    def _resolving(self, rate: float) -> float:
        return self._share / rate if rate else math.inf

    def first(self, approach: Approach, longest: Floats | float) -> Floats:
        """A usual step to begin with. It resolves even the modes that will soon have died out."""
        times = np.fmin(*self._times_to_faces(approach))
        nearest = np.fmin.reduce(np.where(times > 0, times, math.inf), axis=0)
        return np.asarray(np.minimum(np.minimum(nearest, longest), self._resolving(self.equation.linear.fastest)))

    def usual(self, usual: Floats, states: Floats, here: Local, approach: Approach) -> Floats:
        """Shortened until it resolves each oscillation, and each face is nearly flat over it or out of its reach."""
        usual = np.minimum(usual, self._resolving(self.equation.linear.fastest_lasting))
        for _ in range(0 if self.faces.are_flat else 20):
            moves = np.abs(here.drift) * usual + here.spreads * np.sqrt(usual)
            allowed = np.abs(approach.values) + product(np.abs(approach.gradients), moves)
            if (is_on := approach.values == 0).any():
                # Along a face g has no first-order change to compare with, so every move counts as one across it.
                allowed += is_on * np.abs(approach.gradients).sum(axis=1) * moves.max(axis=0)
            excess = np.fmax.reduce(self.faces.bends(states, moves) / allowed, axis=0) * math.sqrt(self.fineness) * 20
            usual = usual / np.clip(np.nan_to_num(excess), 1, 16)
            if not (excess > 2).any():
                break
        return usual

    def length(self, usual: Floats, clock: Floats, here: Local, approach: Approach) -> Floats:
        """At most one face is within reach of the step, and then the step is short enough for a Brownian bridge."""
        diffusing, drifting = self._times_to_faces(approach)
        times = np.fmin(diffusing, drifting)
        # A bridge knows nothing of a drift that pulls the noise across a face back at this rate.
        pulled = np.einsum("ij,jkr->ikr", self.equation.linear.matrix, here.diffusion)
        rates = np.fmin(spreads_across(approach.gradients, pulled) / approach.spreads, self.equation.linear.fastest)
        h = np.fmax(times, np.minimum(usual, self._share / rates) / 2).min(axis=0)
        nearest, second = np.full((2, len(usual)), math.inf)
        for time in times:
            nearest, second = np.fmin(nearest, time), np.fmin(second, np.maximum(nearest, time))
        h = np.minimum(h, np.maximum(second, np.minimum(usual, clock) / (64 * self.fineness)))
        return np.asarray(np.maximum(np.minimum(h, usual), np.maximum(clock, usual) * _SHORTEST / self.fineness))

    def judge(self, usual: Floats, h: Floats, here: Local, trial: Trial, past: Past) -> tuple[Floats, Floats, Flags]:
        """The next usual step, the longest that this one should have been, and whether it went wildly wrong."""
        if self.equation.is_linear:
            return usual * _GROWTH, usual, np.zeros(len(h), dtype=bool)
        there, spreads = trial.there, here.spreads
        moves, errors = np.abs(trial.move) + spreads * np.sqrt(h), np.abs(trial.correction)
        # A state with no noise may stand still, so its past gives the scale.
        scales = moves + (spreads == 0) * past.travelled * self._share / 2
        excess = np.fmax.reduce(np.where(scales > 0, errors / scales, 0), axis=0) * 2 / self._share
        if here.diffusion is not there.diffusion:
            sizes = (spreads + there.spreads) / 2 + np.abs(here.drift) * np.sqrt(h)
            change = (norms(there.diffusion - here.diffusion) / sizes) ** 2 * self.fineness / _DIFFUSION_CHANGE
            # Noise that fades like a root changes ever faster, and matters ever less.
            change = np.minimum(change, np.where(2 * spreads < past.spreads, _FADED * h / past.step, math.inf))
            excess = np.fmax(excess, np.fmax.reduce(np.where(spreads > 0, change, 0), axis=0))
        if here.rates is not there.rates:
            excess = np.fmax(excess, np.sqrt(np.abs(there.rates - here.rates).sum(axis=0) * h * 2) / self._share)
        fitting = h / np.clip(np.nan_to_num(excess), 1e-9, 1 / _SHRINKING)
        is_wild = ((errors > moves + past.travelled / 4) & (scales > 0)).any(axis=0)
        return np.minimum(usual * _GROWTH, fitting), fitting, is_wild | ~np.isfinite(trial.correction).all(axis=0)

    def _times_to_faces(self, approach: Approach) -> tuple[Floats, Floats]:
        """Times in which the noise, and the drift, are unlikely to carry a run to each face."""
        distances = np.abs(approach.values)
        return (distances / (_REACH * approach.spreads)) ** 2, distances / (2 * np.abs(approach.speeds))
