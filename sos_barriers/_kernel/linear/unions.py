"""The chance that one of many events happens, for normal noise.

The event of a face at a time is that the noise in its output is at least some *room*.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..deadline import heed
from ..enclosures.arrays import Intervals, outwards
from ..exact.floats import Floats
from .loop import TINY
from .normal import FAR, FLOOR, both_above, tail_above, tail_below
from .responses import Indices, Responses

# This covers the rounding of a sum of up to 2**26 positive terms, and of a few products, powers and quotients.
SUMS = 2.0**-26
# An event is paired with no other if its chance is below this share of the mean of all.
_NEGLIGIBLE = 2.0**-10
_LIKELY = 2.0**-10


def standardised(room: Floats, deviation: Intervals) -> Intervals:
    """room/deviation, which is the whole line if it is 0/0."""
    lo = room / np.where(room > 0, deviation.hi, deviation.lo)
    hi = room / np.where(room > 0, deviation.lo, deviation.hi)
    return outwards(np.clip(lo, -2 * FAR, 2 * FAR), np.clip(hi, -2 * FAR, 2 * FAR))


def levels_and_chances(rooms: Floats, deviation: Intervals) -> tuple[Floats, Floats]:
    """Bounds on room/deviation from below, and on P(S ≥ room) from above. The last axes are the time and the face."""
    # Most faces are far away from every start, or are not in play, and need no work.
    runs = tuple(range(rooms.ndim - 2))
    is_far, is_sure = (rooms > 2 * FAR * deviation.hi).all(axis=runs), (rooms == -np.inf).all(axis=runs)
    levels, chances, near = np.empty(rooms.shape), np.empty(rooms.shape), ~(is_far | is_sure)
    levels[:], chances[:] = np.where(is_far, FAR, -np.inf), np.where(is_far, FLOOR, 1)
    own = standardised(rooms[..., near], Intervals(deviation.lo[near], deviation.hi[near])).lo
    levels[..., near], chances[..., near] = own, tail_above(own)
    return levels, chances


class Hunter:
    """Hunter's bound: P(∪ Eᵢ) ≤ Σ P(Eᵢ and not Eⱼ), where j is any event before i, or none."""

    def __init__(self, responses: Responses, links: NDArray[np.int64]) -> None:
        self._deviation, faces, others, lags = responses.deviation, *links.T
        first, stop = responses.faces.start, responses.faces.stop
        is_earlier = (lags > 0) | (others < faces)
        usable = is_earlier & (np.minimum(faces, others) >= first) & (np.maximum(faces, others) < stop)
        self._links = []
        for lag in np.unique(lags[usable]).tolist():
            later, earlier = (column[usable & (lags == lag)] - first for column in (faces, others))
            self._links.append((lag, later, earlier, responses.correlation(earlier, later, lag).lo))

    def at_most(self, rooms: Floats, panels: int) -> Floats:
        """For each entry of `rooms`, which has a room for each time and face."""
        levels, chances = levels_and_chances(rooms, self._deviation)
        matters = (chances > _NEGLIGIBLE * chances.mean(axis=(1, 2), keepdims=True)) & (levels < FAR)
        # No pairing helps a run that has a certain event.
        matters &= chances.max(axis=(1, 2), keepdims=True) < 1 - _NEGLIGIBLE
        for lag, later, earlier, correlation in self._links:
            run, time, link = np.nonzero(matters[:, lag:, later])
            event = run, time + lag, later[link]
            alone = both_above(levels[event], -levels[run, time, earlier[link]], -correlation[time, link], panels)
            np.minimum.at(chances, event, alone)
        return np.asarray(chances.sum(axis=(1, 2)) * (1 + SUMS))


class SecondMoment:
    """P(∪ Eᵢ) ≥ (Σ aᵢ·P(Eᵢ))² / Σ aᵢ·aⱼ·P(Eᵢ and Eⱼ), for any weights a ≥ 0, by Cauchy and Schwarz.

    If two events have a correlation of at most ρ, then P(Eᵢ and Eⱼ) ≤ qᵢ·qⱼ with q = P(E)^(1/(1 + ρ)), by Gaussian
    hypercontractivity. So the denominator is at most (Σ aᵢ·qᵢ)², plus the `excess` over that of the closer pairs.
    The arrays are over the `chosen` events, in the order of `np.nonzero`.
    """

    def __init__(self, responses: Responses, rooms: Floats, chosen: NDArray[np.bool_], correlation: float) -> None:
        levels = standardised(rooms, responses.deviation).hi[chosen]
        self.chances, most = tail_below(levels), tail_above(levels)
        self._shares = most ** (1 / (1 + correlation)) * (1 + SUMS)
        self._own = most - self._shares**2
        pairs = zip(*_close_pairs(responses, chosen, correlation, most > _LIKELY), strict=True)
        self._first, self._second, correlations = map(np.concatenate, pairs)
        joint = both_above(levels[self._first], levels[self._second], correlations)
        self._excess = joint - self._shares[self._first] * self._shares[self._second]

    def overlaps(self, weights: Floats) -> Floats:
        """For each i, a bound on Σ aⱼ·P(Eᵢ and Eⱼ)."""
        # A negative excess cancels a part of the first term, whose rounding is therefore allowed for here.
        total = self._shares * (self._shares @ weights) * (1 + 4 * SUMS) + self._own * weights
        for one, other in (self._first, self._second), (self._second, self._first):
            total += np.bincount(one, self._excess * weights[other], len(weights))
        return np.asarray(total)

    def at_least(self, weights: Floats) -> float:
        """For weights of at most 1."""
        mean, square = weights @ self.chances, weights @ self.overlaps(weights)
        return float(mean * (mean / (square + TINY)) * (1 - 16 * SUMS))


def _close_pairs(
    responses: Responses, chosen: NDArray[np.bool_], correlation: float, is_likely: NDArray[np.bool_]
) -> Iterator[tuple[Indices, Indices, Floats]]:
    """Each pair of chosen events whose correlation may be above this one, once, with a bound on its own.

    Likely events that nearly exclude each other are paired too, which only tightens the bound.
    """
    numbers = np.where(chosen, np.cumsum(chosen).reshape(chosen.shape) - 1, -1)
    times, faces = np.asarray(chosen.any(axis=1)), np.flatnonzero(chosen.any(axis=0))
    heed(4 * len(faces) ** 2 * len(chosen))
    earlier, later = np.repeat(faces, len(faces)), np.tile(faces, len(faces))
    variance = (responses.deviation**2).hi[:, faces] * (1 + SUMS)
    allowed, recent = correlation**2 * (responses.deviation**2).lo[:, faces] * (1 - SUMS), np.zeros(variance.shape)
    for lag in range(len(chosen)):
        # An event shares with one that is this much earlier only the noise of at least this age.
        if lag and (variance - recent <= allowed)[lag:][chosen[lag:, faces]].all():
            return
        heed(len(chosen) / 10 + 100)
        if not lag or (times[: len(times) - lag] & times[lag:]).any():
            found = responses.correlation(earlier, later, lag).hi
            first, second = numbers[: len(found), earlier], numbers[lag:, later]
            exclusive = (found < -0.5) & is_likely[first] & is_likely[second]
            close = (first >= 0) & (first < second) & ((found > correlation) | exclusive)
            yield first[close], second[close], found[close]
        recent += responses.variance_terms.lo[:, lag, faces // 2]
