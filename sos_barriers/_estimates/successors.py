"""The next states from many states, under every node of a quadrature rule.

A node that falls in a set stands for its whole weight, so a thin or distant set would count by luck. Along a track,
the stretches that come near a boundary are therefore divided, and then cut where they cross it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._kernel.exact.floats import Floats
from .evaluation import Batch, Flags, FloatPoly, Indices
from .process import Classified, Process
from .quadrature import PARTS, Rule

# Stretches are left whole if over all the steps they could matter less than this.
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Images:
    """Next states, with the row that each came from and its probability."""

    sources: Indices
    judged: Classified
    weights: Floats


def images(process: Process, batch: Batch, chosen: Batch, rule: Rule, copies: Indices) -> list[Images]:
    """The distribution of the next state from each row, in lots. A row has its own action and copy of the track."""
    sources = np.repeat(np.arange(len(copies)), len(rule.weights))[:, None]
    rows = np.tile(np.arange(len(rule.weights)), len(copies))[:, None]

    def advance(sources: Indices, rows: Indices, points: Indices) -> Classified:
        noise = process.noise_of(rule.columns(rows, copies[sources], points))
        repeated = np.repeat(sources, points.shape[1])
        return process.advance(batch.take(repeated), chosen.take(repeated).joined(noise))

    if (track := rule.track) is None:
        return [Images(sources.ravel(), advance(sources, rows, np.zeros_like(rows)), rule.weights[rows].ravel())]
    nodes = advance(sources, rows, np.arange(0, track.points.shape[1], PARTS)[None])
    own = copies[sources.ravel()]
    masses = track.stretches[own] * rule.weights[rows]
    near = _near(process.boundaries, nodes.batch, masses.shape) & (masses > _NEGLIGIBLE / process.model.horizon)
    lots = [_at_ends(sources, nodes, masses * ~near, track.early[own])]
    lines, stretches = np.nonzero(near)
    if not len(lines):
        return lots
    sources, rows, points = sources[lines], rows[lines], stretches[:, None] * PARTS + np.arange(PARTS + 1)
    between = advance(sources, rows, points)
    masses = track.masses[copies[sources], points[:, :-1]] * rule.weights[rows]
    near = _near(process.boundaries, between.batch, masses.shape) & ~_jumps(between.batch, masses.shape)
    lots.append(_at_ends(sources, between, masses * ~near, 0.5))
    lines, parts = np.nonzero(near)
    if len(lines):
        first = lines * (PARTS + 1) + parts
        ends = between.batch.take(first).floats(), between.batch.take(first + 1).floats()
        lots.append(_cut(process, sources[lines, 0], *ends, masses[near]))
    return lots


def _at_ends(sources: Indices, nodes: Classified, masses: Floats, early: Floats | float) -> Images:
    """The mass of each stretch, shared between the nodes at its ends."""
    weights = np.zeros((len(masses), masses.shape[1] + 1))
    weights[:, :-1] = masses * early
    weights[:, 1:] += masses - weights[:, :-1]
    return Images(np.repeat(sources, weights.shape[1]), nodes, weights.ravel())


def _near(boundaries: Sequence[FloatPoly], nodes: Batch, shape: tuple[int, ...]) -> Flags:
    """The stretches on which a polynomial changes sign, or bends enough that it could do so twice."""
    near = np.zeros(shape, dtype=bool)
    with np.errstate(all="ignore"):
        for poly in boundaries:
            values = poly.snapped(nodes.floats()).reshape(shape[0], -1)
            near |= np.abs(np.diff(np.sign(values), axis=1)) > 0
            bends = np.abs(np.diff(values, 2, axis=1))
            close = np.abs(values) < np.hstack([bends[:, :1], bends, bends[:, -1:]])
            near |= close[:, :-1] | close[:, 1:]
    return near


def _jumps(nodes: Batch, shape: tuple[int, ...]) -> Flags:
    """The parts that take most of their stretch's length. The state passes through nothing between their ends."""
    jumps = np.zeros(shape, dtype=bool)
    with np.errstate(all="ignore"):
        for column in nodes.floats():
            lengths = np.abs(np.diff(column.reshape(shape[0], -1), axis=1))
            jumps |= ~(lengths <= 0.6 * lengths.sum(axis=1, keepdims=True)) | np.isinf(lengths)
    return jumps


def _cut(process: Process, sources: Indices, first: Sequence[Floats], last: Sequence[Floats], masses: Floats) -> Images:
    """The pieces into which the boundaries cut straight lines, each at its middle. Exact for quadrics."""
    middle = [(a + b) / 2 for a, b in zip(first, last, strict=True)]
    cuts = [np.zeros(len(masses)), np.ones(len(masses))]
    with np.errstate(all="ignore"):
        for poly in process.boundaries:
            c, half, end = (poly.with_size(points)[0] for points in (first, middle, last))
            a, b = 2 * (c + end) - 4 * half, 4 * half - 3 * c - end
            q = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
            cuts += [c / q, q / a]
    table = np.sort(np.clip(np.nan_to_num(np.column_stack(cuts)), 0, 1), axis=1)
    lines, pieces = np.nonzero(np.diff(table, axis=1) > 0)
    lo, hi = table[lines, pieces], table[lines, pieces + 1]
    points = tuple(a[lines] + (b - a)[lines] * ((lo + hi) / 2) for a, b in zip(first, last, strict=True))
    return Images(sources[lines], process.classify(Batch(points)), masses[lines] * (hi - lo))
