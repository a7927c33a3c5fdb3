"""A density that can only be evaluated: where its mass lies, and how its tails fall."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ..._kernel.exact.floats import Floats
from ..._kernel.exact.precision import PROCESS_SETTINGS

# A log-density below this is about to underflow, and says nothing more about the tail.
FLOOR = -700.0

_SECONDS = 15
_OCTAVES = 2.0 ** np.arange(-70, 71)


# What a formula of SciPy's, SymPy's or the user's raises where it has no value.
EVALUATION_ERRORS = (ArithmeticError, ValueError, TypeError, NameError, RuntimeError)


@contextmanager
def quietly() -> Iterator[None]:
    """Hides the warnings of a formula that is tried far out in its tails."""
    with PROCESS_SETTINGS, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


class Unsettled(Exception):
    """The numbers cannot be trusted. The message is a clause that says why."""


@dataclass(frozen=True)
class Density:
    """A log-density on [lo, hi], or log-probabilities of the integers there."""

    log: Callable[[Floats], Floats]
    lo: float
    hi: float
    on_integers: bool
    # The most integers that are summed on each side of the mode.
    terms: int = 2**20
    # Points at which the density must be looked at, since it may differ there from all around.
    landmarks: tuple[float, ...] = ()
    # On the integers, the relative error that rounded parameters give the ratio of two neighbouring masses.
    drift: float = 0.0


class Probe:
    """Evaluates a density within a time limit. Where it fails, or is infinite, its logarithm is -inf."""

    def __init__(self, density: Density) -> None:
        self.density = density
        self._deadline = time.process_time() + _SECONDS

    def __call__(self, points: Floats) -> Floats:
        flat, logs = points.ravel(), np.empty(points.size)
        start, size = 0, 16
        while start < len(flat):
            began = time.process_time()
            if began > self._deadline:
                raise Unsettled("its density is too slow to evaluate")
            logs[start : start + size] = self._logs(flat[start : start + size])
            # Some densities take a quadrature for each point, so batches grow only while they are quick.
            start, size = start + size, size * 4 if time.process_time() - began < 0.05 else size
        return np.where(np.isfinite(logs), logs, -np.inf).reshape(points.shape)

    def _logs(self, points: Floats) -> Floats:
        try:
            with quietly():
                return self.density.log(points)
        except EVALUATION_ERRORS:
            # What is lost here shows up later, as missing mass or as a tail that has not died out.
            if len(points) == 1:
                return np.array([np.nan])
            return np.concatenate([self(half) for half in np.array_split(points, 2)])

    def mode(self, lo: float, hi: float) -> float:
        """A point of [lo, hi] where the density is high."""
        anchors = [end for end in (0.0, lo, hi) if math.isfinite(end)]
        points = np.add.outer(anchors, np.concatenate([-_OCTAVES, [0], _OCTAVES]))
        for _ in range(12):
            points = np.unique(np.clip(np.round(points) if self.density.on_integers else points, lo, hi))
            logs = self(points)
            best = int(np.argmax(logs))
            if logs[best] == -np.inf:
                raise Unsettled("its density could not be evaluated, or is zero wherever it was tried")
            mode = float(points[best])
            around = np.linspace(points[max(best - 1, 0)], points[min(best + 1, len(points) - 1)], 17)
            points = np.append(around, mode)
        return mode

    def width(self, mode: float, lo: float, hi: float) -> float:
        """The distance from the mode at which an octave holds the most mass."""
        points = np.unique(np.clip(mode + np.concatenate([-_OCTAVES, _OCTAVES]), lo, hi))
        points = points[points != mode]
        distances = np.abs(points - mode)
        return float(distances[np.argmax(self(points) + np.log(distances))])

    def walk(self, start: float, step: float) -> "tuple[float, Tail | None]":
        """Follows an unbounded side until the density vanishes: where that is, and the tail before it."""
        points, logs = np.array([start]), self(np.array([start]))
        for octave in range(-4, 200, 2):
            further = start + step * 2.0 ** (octave + np.arange(8) / 4)
            points, logs = np.append(points, further), np.append(logs, self(further))
            if octave > 2 and logs[-8:].max() < FLOOR:
                break
        last = int(np.flatnonzero(logs >= min(FLOOR, logs[0]))[-1])
        if last + 1 == len(points):
            return float(points[-1]), Tail.of(start, points, logs)
        reach = float(points[last + 1])
        if last == 0 or is_edge(points[last] - start, logs[last]):
            return reach, None
        between = np.linspace(points[last], reach, 64)
        return reach, Tail.of(start, np.append(points[:last], between), np.append(logs[:last], self(between)))


def is_edge(distance: float, log: float) -> bool:
    """Whether a density that vanishes just past this value has a true edge there.

    If it were instead a tail that could not be evaluated, the mass lost would be too large to go unnoticed.
    """
    return bool(max(abs(distance), 1e-300) * math.exp(min(log, -FLOOR)) > 1e-6)


@dataclass(frozen=True)
class Tail:
    """The log-density at the last point where it is known, and about half way there.

    A formula that gives out long before it underflows has lost its digits to cancellation near there. Then a second
    pair of points follows, from well before.
    """

    points: Floats
    logs: Floats

    @staticmethod
    def of(start: float, points: Floats, logs: Floats) -> "Tail":
        """From points that lead away from `start`."""
        points, logs = points[logs >= FLOOR], logs[logs >= FLOOR]
        shares = [1 / 2, 1] + ([2**-12, 2**-8] if logs[-1] > FLOOR + 100 else [])
        chosen = [int(np.argmin(np.abs(points[:-1] - start - share * (points[-1] - start)))) for share in shares]
        chosen[1] = -1
        chosen = chosen if len(set(chosen) - {0}) == 4 else chosen[:2]
        return Tail(points[chosen], logs[chosen])

    def log_remainder(self, order: int, centre: float) -> float:
        """The log of what lies beyond, in E |w − centre|**order, if the tail goes on as a power."""
        distances = np.log(np.abs(self.points - centre))
        heights = self.logs + (order + 1) * distances
        for near in range(0, len(heights), 2):
            decay = (heights[near] - heights[near + 1]) / (distances[near + 1] - distances[near])
            if decay > 0.02:
                return float(heights[near + 1] - math.log(decay))
        raise Unsettled("as far as its tail can be evaluated, it is too heavy for the moment to exist")
