"""The Bellman recursion on a grid.

The value V jumps at the stop sets, so the grid holds the continuation value U(x) = E V(f(x, w)) instead,
which continuous noise smooths. Whether an image point stops is decided at the point itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._model.noise.law import Law
from .axes import Axis, interpolate, stencil
from .evaluation import Batch, Flags, Floats, Indices
from .process import Judged, Process
from .rationals import Point

_BLOCK = 2**15
# Beyond this many floats, only some time steps are kept, and the others are recomputed when asked for.
_FLOATS_KEPT = 20_000_000
# How many images `value_from` may follow: in one step, and in all.
_WIDEST = 2**18
_MOST = 2**22


@dataclass(frozen=True)
class Rule:
    """Values of all the noise, and their weights. If `exact`, that is the law itself."""

    nodes: Batch
    weights: Floats
    exact: bool


def joint_rule(process: Process, count: int) -> Rule:
    """A rule with about `count` nodes, a power of two, or fewer if the noise has few values."""
    nodes, weights = np.zeros((1, 0)), np.ones(1)
    order: list[int] = []
    rest = []
    for index, law in enumerate(process.laws):
        atoms, masses = law.quadrature(count)
        if len(atoms) * len(nodes) <= max(count // 4, 64) and len(law.quadrature(2 * count)[1]) == len(masses):
            nodes, weights = _product((nodes, weights), (atoms, masses))
            order.append(index)
        else:
            rest.append(index)
    if rest:
        size = max(count >> (len(nodes).bit_length() - 1), 64)
        nodes, weights = _product((nodes, weights), _paired([process.laws[index] for index in rest], size))
    owners = [index for index in order + rest for _ in range(process.laws[index].dimension)]
    columns = [np.ascontiguousarray(nodes[:, column]) for column in np.argsort(owners, kind="stable")]
    return Rule(process.noise_of(columns), weights, exact=not rest)


def _product(one: tuple[Floats, Floats], other: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    left, right = np.indices((len(one[1]), len(other[1]))).reshape(2, -1)
    return np.hstack([one[0][left], other[0][right]]), one[1][left] * other[1][right]


def _paired(laws: Sequence[Law], count: int) -> tuple[Floats, Floats]:
    """The laws' own rules, paired along a Sobol net. A product would see each at far fewer values."""
    if len(laws) == 1:
        return laws[0].quadrature(count)
    from scipy.stats import qmc

    net = qmc.Sobol(len(laws), scramble=False).random_base2(count.bit_length() - 1) + 0.5 / count
    rng = np.random.default_rng(0)
    parts = []
    for law, shares in zip(laws, net.T, strict=True):
        nodes, weights = law.quadrature(count)
        # The rule of a vector may be a net itself, whose pattern would show up as correlation with this one.
        shares = rng.permutation(shares) if law.dimension > 1 else shares
        parts.append(nodes[np.minimum(np.searchsorted(np.cumsum(weights), shares), len(nodes) - 1)])
    return np.hstack(parts), np.full(count, 1 / count)


@dataclass(frozen=True, eq=False)
class Recursion:
    """The probability that the specification holds, by state and by the number of steps left."""

    process: Process
    axes: tuple[Axis, ...]
    rule: Rule

    @cached_property
    def nodes(self) -> Judged:
        mesh = np.meshgrid(*(axis.nodes for axis in self.axes), indexing="ij")
        return self.process.judge(Batch(tuple(column.ravel() for column in mesh)))

    def on_grid(self, left: int) -> Floats:
        """V at the nodes, flattened."""
        return np.where(self.nodes.running, self._continuation(left), self.nodes.holds)

    def value_from(self, states: Sequence[Point], left: int) -> Floats:
        """V at any states.

        It follows the law of the state forward for as long as that has few values, and interpolates only
        then. So discrete noise that keeps to a lattice, whose V jumps everywhere, is not smeared at all.
        """
        now = self.process.begin(states)
        owners, masses = np.arange(len(states)), np.ones(len(states))
        total = np.zeros(len(states))
        size, work = len(self.rule.weights), 0
        while True:
            won = now.holds if left == 0 else now.holds & ~now.running
            total += np.bincount(owners[won], masses[won], minlength=len(states))
            rows = np.flatnonzero(now.running)
            if left == 0 or not len(rows):
                break
            batch, owners, masses = now.batch.take(rows), owners[rows], masses[rows]
            if self.rule.exact and size > 1:
                batch, owners, masses = _merged(batch, owners, masses)
            images = len(owners) * size
            if work and size > 1 and (not self.rule.exact or images > _WIDEST or work > _MOST):
                values = interpolate(self.axes, self._continuation(left), batch.floats())
                total += np.bincount(owners, masses * values, minlength=len(states))
                break
            sources, now, weights = self._images(batch)
            owners, masses = owners[sources], masses[sources] * weights
            left, work = left - 1, work + images
        return np.clip(total, 0, 1)

    def _images(self, batch: Batch) -> tuple[Indices, Judged, Floats]:
        """Every state under every node of the rule: the row that it came from, its image and its weight."""
        count, size = len(batch.columns[0]), len(self.rule.weights)
        sources = np.repeat(np.arange(count), size)
        noise = Batch(tuple(np.tile(column, count) for column in self.rule.nodes.columns))
        return sources, self.process.advance(batch.take(sources), noise), np.tile(self.rule.weights, count)

    @cached_property
    def _continuation(self) -> Callable[[int], Floats]:
        """U at the nodes, by the number of steps left."""
        return self._followed() if len(self.rule.weights) == 1 else self._iterated()

    def _followed(self) -> _Outcomes:
        """With no noise each node has a single run, and following it needs no interpolation."""
        model, batch = self.process.model, self.nodes.batch
        rows = np.arange(len(self.nodes.running))
        times, holds = np.full(len(rows), model.horizon + 1), np.zeros(len(rows), dtype=bool)
        for time in range(1, model.horizon + 1):
            _, now, _ = self._images(batch)
            times[rows[~now.running]], holds[rows] = time, now.holds
            rows, batch = rows[now.running], now.batch.take(np.flatnonzero(now.running))
            if not len(rows):
                break
        return _Outcomes(times, holds, model.target is None)

    def _iterated(self) -> Callable[[int], Floats]:
        model, count = self.process.model, len(self.nodes.running)
        blocks, rewards = zip(*self._transitions(), strict=True)
        stride = math.isqrt(model.horizon) if model.horizon * count > _FLOATS_KEPT else 1
        last = np.full(count, float(model.target is None))
        layers = _Layers(sparse.vstack(blocks, format="csr"), np.concatenate(rewards), stride, {0: last})
        layers(model.horizon)
        # With every step kept, the matrix is dead weight.
        return layers if stride > 1 else layers.kept.__getitem__

    def _transitions(self) -> Iterator[tuple[sparse.csr_matrix, Floats]]:
        """For blocks of nodes, the chance of going on from each node, and of stopping in success."""
        count = len(self.nodes.running)
        height = max(_BLOCK // len(self.rule.weights), 1)
        for first in range(0, count, height):
            rows = np.arange(first, min(first + height, count))
            sources, now, weights = self._images(self.nodes.batch.take(rows))
            reward = np.bincount(sources, weights * (now.holds & ~now.running), minlength=len(rows))
            corners = list(stencil(self.axes, now.batch.floats()))
            # Counting within the band of nodes that are hit adds up repeats far faster than sorting does.
            lo, width = corners[0][0].min(), corners[-1][0].max() + 1 - corners[0][0].min()
            offsets, weights = sources * width - lo, weights * now.running
            band = np.zeros(len(rows) * width)
            for index, share in corners:
                np.add.at(band, offsets + index, weights * share)
            # Rounding leaves specks beside an image that lands on a node.
            hit = np.flatnonzero(band > 1e-12 * self.rule.weights.min())
            pointers = np.searchsorted(hit, np.arange(len(rows) + 1) * width)
            block = sparse.csr_matrix((band[hit], hit % width + lo, pointers), (len(rows), count))
            yield block, reward.astype(np.float64)


@dataclass(frozen=True)
class _Outcomes:
    """When and how the one run from each node stops."""

    times: Indices
    holds: Flags
    holds_if_running: bool

    def __call__(self, left: int) -> Floats:
        return np.where(self.times <= left, self.holds, self.holds_if_running).astype(np.float64)


@dataclass
class _Layers:
    """The iterates of U ← matrix·U + reward. It keeps every `stride`-th one, and the latest asked for."""

    matrix: sparse.csr_matrix
    reward: Floats
    stride: int
    kept: dict[int, Floats]
    latest: tuple[int, Floats] | None = None

    def __call__(self, left: int) -> Floats:
        done = min(left // self.stride, len(self.kept) - 1) * self.stride
        values, latest = self.kept[done], self.latest
        if latest is not None and done < latest[0] <= left:
            done, values = latest
        for step in range(done + 1, left + 1):
            values = np.minimum(self.matrix @ values + self.reward, 1)
            if step % self.stride == 0:
                self.kept[step] = values
        self.latest = left, values
        return values


def _merged(batch: Batch, owners: Indices, masses: Floats) -> tuple[Batch, Indices, Floats]:
    """Adds up the masses of states that differ only in their last bits."""
    keys = [((column + 0.0).view(np.int64) + 2**13) >> 14 for column in batch.columns]
    table = np.array([*keys, *(e.view(np.int64) for e in batch.exponents or ()), owners])
    order = np.lexsort(table)
    firsts = np.flatnonzero(np.r_[True, np.diff(table[:, order], axis=1).any(axis=0)])
    return batch.take(order[firsts]), owners[order[firsts]], np.add.reduceat(masses[order], firsts)
