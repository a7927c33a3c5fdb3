"""Upper bounds on P(S ≥ room), where S is the centred noise in a face's output at a time: a weighted sum.

Where some noise is not normal, it is the least of Markov's bound, Chernoff's and a convolution's. NumPy's exp and log
are trusted to 1000 ulps.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np

from ..deadline import heed
from ..enclosures.arrays import ONE, ZERO, Intervals, outwards
from ..exact.floats import Floats
from ..exact.numbers import to_float
from .convolution import Survival, Term, survival_of
from .loop import TINY
from .noise import MAX_ORDER, Centred, Noise
from .normal import FLOOR
from .operations import enclosed
from .responses import Indices, Responses
from .unions import SUMS, levels_and_chances

# Chernoff's θ, in units of one over the size of an output's noise.
_RATES = np.concatenate([2.0 ** np.arange(-1, 6, 1 / 4), 2.0 ** np.arange(6, 26, 2)])
# Where log E exp(θ·w) is tabulated, in units of one over the size of w. It is convex, so chords are above it.
_KNOTS = 2.0 ** np.arange(-14, 34, 1 / 16)


class Tails:
    def __init__(self, responses: Responses, convolutions: Iterable[tuple[int, int, float, int]] = ()) -> None:
        self._responses, loop = responses, responses.loop
        self._terms = _terms_of(loop.noise, responses.noises, responses.of_noise, 0)
        # The terms of a random start are numbered after the noise's.
        self._first_draw = math.prod(responses.of_noise.shape[:3])
        if loop.draw:
            self._terms |= _terms_of(loop.draw.noise, responses.draws, responses.of_draw, self._first_draw)
        # Whether the terms of S at a time are the first of those at any later time.
        self.is_nested = responses.is_stationary and not loop.draw
        self.is_normal, first = not self._terms, responses.faces.start
        self._convolved = [
            (face - first, time, self.survival(face - first, time, reach, cells))
            for face, time, reach, cells in convolutions
            if first <= face < responses.faces.stop
        ]

    def at_most(self, rooms: Floats) -> Floats:
        """The last two axes of `rooms` are the time and the face."""
        if self.is_normal:
            return levels_and_chances(rooms, self._responses.deviation)[1]
        scaled = outwards(ratio := np.clip(rooms / np.repeat(self.sizes, 2), -1, 2.0**60), ratio).lo
        bounds = np.where(scaled > 0, np.fmin(self._chernoff(scaled), self._markov(scaled)), 1)
        for face, time, tables in self._convolved:
            for t, table in enumerate(tables, time + 1 - len(tables)):
                bounds[..., t, face] = np.fmin(bounds[..., t, face], table.at(rooms[..., t, face]))
        return np.where(rooms == np.inf, 0, np.fmin(bounds * (1 + SUMS) + FLOOR, 1))

    def _summed(self, index: Indices, values: Floats) -> Floats:
        """For each time and output, the sum of the values of its terms."""
        shape = self._responses.of_noise.shape[:3]
        heed((math.prod(shape) + len(index)) / 10)
        sums = np.asarray(np.bincount(index, values, self._first_draw + math.prod(shape[1:])), float)
        of_noise, of_draw = np.split(sums, [self._first_draw])
        return np.asarray(self._responses.summed(of_noise.reshape(shape)) + of_draw.reshape(shape[1:]))

    @cached_property
    def deviation(self) -> Floats:
        """Roughly the standard deviation of each output at each time. No bound depends on its accuracy."""
        variance = self._responses.deviation.lo[:, ::2] ** 2
        for kind, (index, weights) in self._terms.items():
            square = to_float(kind.cumulants[2].centre) if len(kind.cumulants) > 2 else 1
            variance = variance + self._summed(
                index, max(square, 0) * ((weights * to_float(kind.unit)) ** 2).sum(axis=1)
            )
        return np.sqrt(variance)

    @cached_property
    def sizes(self) -> Floats:
        """For each output, a power of two near its largest deviation."""
        return np.ldexp(1.0, np.frexp(np.clip(self.deviation.max(axis=0), 2.0**-250, 2.0**250))[1] - 1)

    def _scaled(self, kind: Centred) -> Floats:
        """The weights of the noise over its unit, in the outputs over their sizes."""
        index, weights = self._terms[kind]
        return weights * (to_float(kind.unit) / self.sizes)[index % len(self.sizes), None]

    @cached_property
    def _variance(self) -> Intervals:
        """That of the normal noise in each output over its size."""
        deviation = self._responses.deviation
        return outwards(deviation.lo[:, ::2] / self.sizes, deviation.hi[:, ::2] / self.sizes) ** 2

    def _chernoff(self, rooms: Floats) -> Floats:
        """P(S ≥ h) ≤ E exp(θ·(S − h)), for the noise without its far tails, whose chance is added."""
        logs, lost = self._generating_function
        least = np.zeros(rooms.shape)
        for rate, log in zip(_RATES, logs, strict=True):
            np.fmin(least, log - rate * (1 - SUMS) * rooms, out=least)
        return np.asarray(np.exp(least) + lost)

    @cached_property
    def _generating_function(self) -> tuple[Floats, Floats]:
        """Bounds on log E exp(θ·S) at each rate, time and face, and on the chance of what was left out."""
        logs = np.repeat(_RATES[:, None, None] ** 2 / 2 * self._variance.hi, 2, axis=2)
        lost = np.zeros(self._variance.hi.shape)
        for kind, (index, weights) in self._terms.items():
            if kind.cells is None:
                lost += np.where(self._summed(index, np.ones(len(index))) > 0, 1, 0)
                continue
            lost += self._summed(index, np.full(len(index), kind.cells.lost))
            # For a vector, Hölder's inequality bounds the logarithm by the mean of its components', at d times θ.
            count = weights.shape[1]
            for column, (knots, table) in zip(self._scaled(kind).T, _log_generating(kind), strict=True):
                distinct, places = np.unique(column, return_inverse=True)
                for k, rate in enumerate(_RATES):
                    for side, sign in enumerate((count, -count)):
                        values = np.interp(sign * rate * distinct, knots, table, np.inf, np.inf) / count
                        logs[k, :, side::2] += self._summed(index, values[places])
        return logs * (1 + SUMS), np.repeat(lost, 2, axis=1)

    def _markov(self, rooms: Floats) -> Floats:
        """P(S ≥ h) ≤ E Sⁿ/hⁿ for each even n, and by Cantelli it is at most E S²/(E S² + h²)."""
        if all(kind.cells and len(kind.cells.masses) > 1 and not kind.cells.lost for kind in self._terms):
            return np.ones(rooms.shape)  # Where all is known of bounded noise, it gains too little on Chernoff's.
        second, *higher = self._even_moments
        least = np.where(second < np.inf, second / (second + rooms**2), 1)
        for k, moment in enumerate(higher, 2):
            np.fmin(least, np.exp(np.log(moment) - 2 * k * np.log(rooms)), out=least)
        return least

    @cached_property
    def _even_moments(self) -> list[Floats]:
        """Bounds on E S², E S⁴, ... for each time and face. The cumulants of independent terms add up."""
        cumulants = [ZERO, ZERO, self._variance, *[ZERO] * (MAX_ORDER - 2)]
        orders = np.full(self._variance.hi.shape, MAX_ORDER)
        for kind, (index, _) in self._terms.items():
            known = len(kind.cumulants) - 1
            orders = np.where(self._summed(index, np.ones(len(index))) > 0, np.minimum(orders, known), orders)
            power = weights = self._scaled(kind)[:, 0]
            for n in range(2, known + 1):
                power = power * weights
                middle = self._summed(index, power)
                radius = (self._summed(index, np.abs(power)) if n % 2 else middle) * self._rounding + TINY
                cumulants[n] = cumulants[n] + enclosed(kind.cumulants[n]) * outwards(middle - radius, middle + radius)
        moments = [ONE, ZERO]
        for n in range(2, max(orders.max(), 2) + 1):
            terms = (
                Intervals(c := float(math.comb(n - 1, k - 1)), c) * cumulants[k] * moments[n - k]
                for k in range(2, n - 1)
                if n % 2 == 0 or n < orders.max() - 1
            )
            moments.append(sum(terms, cumulants[n]))
        return [np.repeat(np.where(orders >= n, moments[n].hi, np.inf), 2, axis=1) for n in range(2, len(moments), 2)]

    @property
    def _rounding(self) -> float:
        return 2 * self._responses.loop.rounding

    def terms(self, face: int, time: int) -> tuple[tuple[Term, ...], ...]:
        """The independent terms of S at each lag up to this time, and then those of a random start."""
        responses, sign, output = self._responses, -1.0 if face % 2 else 1.0, face // 2
        _, lags, outputs = responses.of_noise.shape[:3]
        row = 0 if responses.is_stationary else time
        wanted = (row * lags + np.arange(time + 1)) * outputs + output
        wanted = np.append(wanted, [self._first_draw + time * outputs + output] * bool(responses.loop.draw)).astype(int)
        variances = responses.variance_terms
        found: list[list[Term]] = [[] for _ in wanted]
        if (drawn := responses.draw_variance).hi[time, output] > TINY:
            found[-1].append((None, (drawn.lo[time, output], drawn.hi[time, output])))
        for lag in np.flatnonzero(variances.hi[row, : time + 1, output] > TINY):
            found[lag].append((None, (variances.lo[row, lag, output], variances.hi[row, lag, output])))
        for kind, (index, weights) in self._terms.items():
            starts, stops = np.searchsorted(index, wanted), np.searchsorted(index, wanted, "right")
            for lag in np.flatnonzero(stops > starts):
                found[lag] += [
                    (kind, w) for w in sorted(map(tuple, (sign * weights[starts[lag] : stops[lag]]).tolist()))
                ]
        return tuple(map(tuple, found))

    def survival(self, face: int, time: int, reach: float, cells: int) -> list[Survival]:
        """The tables of the last times up to this one. If the loop does not vary, those on the way serve too."""
        heed(100 + time)
        return survival_of(self.terms(face, time), reach, cells, self.is_nested)


def _terms_of(noise: Noise, components: Indices, weights: Floats, offset: int) -> dict[Centred, tuple[Indices, Floats]]:
    """For each distribution that is not normal, each weight of a source that is not zero, after its index.

    The last axis of `weights` is for the `components`. An index is `offset` plus the flat one along the other axes.
    """
    places = dict(zip(components.tolist(), range(len(components)), strict=True))
    # For each distribution, a row for each of its sources: the places of its components.
    found: dict[Centred, list[list[int]]] = {}
    for first, kind in noise.others.items():
        if max(row := [places.get(first + k, -1) for k in range(len(kind.mean))]) >= 0:
            found.setdefault(kind, []).append(row)
    terms = {}
    for kind, rows in found.items():
        own = np.where(np.array(rows) >= 0, weights[..., rows], 0).reshape(-1, *np.shape(rows))
        index, source = np.nonzero(own.any(axis=2))
        terms[kind] = index + offset, own[index, source]
    return terms


@lru_cache(maxsize=64)
def _log_generating(kind: Centred) -> list[tuple[Floats, Floats]]:
    """For each component of the noise over its unit, knots θ and bounds on log E exp(θ·w), which are at least 0."""
    assert kind.cells is not None
    knots, tables = np.concatenate([-_KNOTS[::-1], [0], _KNOTS]), []
    # Thousands of atoms are taken a few at a time.
    for lo, hi in zip(kind.cells.boxes.lo.T, kind.cells.boxes.hi.T, strict=True):
        logs = np.zeros(len(knots))
        for part in np.array_split(np.arange(len(knots)), 1 + len(knots) * len(lo) // 2**20):
            heed(len(part) * len(lo) / 10)
            rates = knots[part, None] / to_float(kind.unit)
            exponents = np.maximum(rates * lo, rates * hi)
            exponents += np.abs(exponents) * 2.0**-50
            top = exponents.max(axis=1)
            total = np.exp(exponents - top[:, None]) @ kind.cells.masses + FLOOR
            logs[part] = top + np.log(total) + SUMS * (np.abs(top) + 1)
        tables.append((knots, np.maximum(logs, 0)))
    return tables
