"""The Bellman recursion of `dynamic_programming`, in plain floats.

The value V jumps at the edges of the sets, so the grid holds the continuation value U(x) = max min E V(f(x, u, d, w))
instead, which continuous noise smooths. What becomes of a run at an image point is decided at the point itself.
Tables of U are arrays [node, stage].
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._kernel.exact.floats import Floats
from .evaluation import Batch, Flags, Indices, stacked
from .interpolation import Nodes, stencil
from .ltl_progression import WON, Stages
from .process import Classified, Process
from .quadrature import Rule
from .rationals import Point
from .successors import Images, images

_BLOCK = 2**15
# Beyond this many floats, only some time steps are kept, and the others are recomputed when asked for.
_FLOATS_KEPT = 20_000_000
# How many images `value_from` may follow: in one step, and in all.
_WIDEST = 2**18
_MOST = 2**22
# How many copies of a track the first step from a state takes.
_FIRST_COPIES = 8


@dataclass(frozen=True, eq=False)
class Recursion:
    """The probability that the specification holds, by state and by the number of steps left.

    `actions` is an array [input, disturbance, column] of the values that are tried.
    """

    process: Process
    stages: Stages
    axes: tuple[Nodes, ...]
    rule: Rule
    actions: Floats

    @cached_property
    def nodes(self) -> Classified:
        mesh = np.meshgrid(*(axis.nodes for axis in self.axes), indexing="ij")
        return self.process.classify(Batch(tuple(column.ravel() for column in mesh)))

    def first_stages(self, states: Classified) -> Indices:
        return np.asarray(self.stages.after[0, self.stages.sort_of(states.marks)])

    def on_grid(self, left: int) -> Floats:
        """V at the nodes, flattened."""
        stages = self.first_stages(self.nodes)
        return _with_ends(self._continuation(left))[np.arange(len(stages)), stages]

    def value_from(self, states: Sequence[Point], left: int) -> Floats:
        """V at any states.

        It follows every run forward for as long as they reach few states, and interpolates only then. So discrete
        noise that keeps to a lattice, whose V jumps everywhere, is not smeared at all.
        """
        first = self.process.begin(states)
        batch, stages, work = first.batch, self.first_stages(first), 0
        steps: list[tuple[Indices, Indices, Indices, Floats]] = []
        while left and (going := np.flatnonzero(stages >= 0)).size:
            if work and not self.rule.exact:
                break
            kept, places = _distinct(batch.take(going), stages[going])
            count = len(kept) * self._branches
            if work and self._branches > 1 and (count > _WIDEST or work > _MOST):
                break
            sources, now, weights = self._step(batch.take(going[kept]))
            steps.append((stages, places, sources, weights))
            stages = self.stages.after[stages[going[kept]][sources % len(kept)], self.stages.sort_of(now.marks)]
            batch, left, work = now.batch, left - 1, work + count
        values = self.interpolated(batch, stages, left)
        for stages, places, sources, weights in reversed(steps):
            best = _played(np.bincount(sources, weights * values), self.actions.shape)
            values = (stages == WON).astype(np.float64)
            values[stages >= 0] = best[places]
        return np.clip(values, 0, 1)

    def interpolated(self, batch: Batch, stages: Indices, left: int) -> Floats:
        """V at states that have been read, and are now in these stages."""
        if not (left and (stages >= 0).any()):
            return np.asarray(_with_ends(self.stages.finals)[stages])
        table = _with_ends(self._continuation(left))
        return np.asarray(sum(table[index, stages] * share for index, share in stencil(self.axes, batch.floats())))

    @property
    def _choices(self) -> int:
        return math.prod(self.actions.shape[:2])

    @property
    def _branches(self) -> int:
        return self.rule.size * self._choices

    def _images(self, batch: Batch, rows: Indices, copies: Indices) -> list[Images]:
        """Row a·n + i is state i of the n in the batch, under action a."""
        actions, states = np.divmod(rows, len(batch.columns[0]))
        chosen = tuple(column[actions] for column in self.actions.reshape(self._choices, -1).T)
        return images(self.process, batch.take(states), Batch(chosen), self.rule, copies)

    def _step(self, batch: Batch) -> tuple[Indices, Classified, Floats]:
        """The images of running states under every action: the row of each, itself and its weight."""
        rows = np.arange(len(batch.columns[0]) * self._choices)
        copies = range(0, self.rule.copies, max(self.rule.copies * self._choices // _FIRST_COPIES, 1))
        lots = [lot for copy in copies for lot in self._images(batch, rows, np.full(len(rows), copy))]
        for lot in lots:
            self._refuse_undefined(batch, rows, lot, self.process.undefined(lot.judged.batch))
        now = lots[0].judged
        if len(lots) > 1:
            now = self.process.classify(stacked([lot.judged.batch for lot in lots]))
        weights = np.concatenate([lot.weights for lot in lots]) / len(copies)
        return np.concatenate([lot.sources for lot in lots]), now, weights

    def _refuse_undefined(self, batch: Batch, rows: Indices, lot: Images, undefined: Flags) -> None:
        for image in np.flatnonzero(undefined)[:1]:
            action, state = divmod(rows[lot.sources[image]], len(batch.columns[0]))
            chosen = list(self.actions.reshape(self._choices, -1)[action])
            raise self.process.not_defined(batch.take(np.array([state])), chosen, lot.judged.batch.take(image[None]))

    @cached_property
    def _continuation(self) -> Callable[[int], Floats]:
        """U at the nodes, by the number of steps left."""
        return self._followed() if self._branches == 1 and len(self.stages.finals) == 1 else self._iterated()

    def _followed(self) -> _Outcomes:
        """With no noise each node has a single run, and following it needs no interpolation."""
        horizon, stages = self.process.model.horizon, self.first_stages(self.nodes)
        times, holds = np.where(stages >= 0, horizon + 1, 0), stages == WON
        rows = np.flatnonzero(stages >= 0)
        batch = self.nodes.batch.take(rows)
        for time in range(1, horizon + 1):
            if not len(rows):
                break
            _, now, _ = self._step(batch)
            stages = self.first_stages(now)
            times[rows[stages < 0]], holds[rows] = time, stages == WON
            rows, batch = rows[stages >= 0], now.batch.take(np.flatnonzero(stages >= 0))
        return _Outcomes(times, holds, self.stages.finals[0])

    def _iterated(self) -> Callable[[int], Floats]:
        horizon, count = self.process.model.horizon, len(self.nodes.running)
        undefined = np.zeros(count, dtype=bool)
        blocks, stops = zip(*self._transitions(undefined), strict=True)
        last = np.tile(self.stages.finals, (count, 1))
        step = _Step(
            sparse.vstack(blocks, format="csr"),
            np.concatenate(stops) @ (self.stages.after == WON).T,
            self.stages.after[:, self.stages.live].T,
            self.actions.shape,
            self._stand_ins(undefined),
        )
        stride = math.isqrt(horizon) if horizon * last.size > _FLOATS_KEPT else 1
        layers = _Layers(step, stride, {0: last})
        layers(horizon)
        # With every step kept, the matrix is dead weight.
        return layers if stride > 1 else layers.kept.__getitem__

    def _stand_ins(self, undefined: Flags) -> Indices:
        """For each node, the nearest at which the step is defined. It need not be where no run goes on."""
        if undefined.all() or not undefined.any():
            return np.arange(len(undefined))
        from scipy import ndimage

        shape = [axis.count for axis in self.axes]
        nearest = ndimage.distance_transform_edt(undefined.reshape(shape), return_indices=True)[1]
        return np.ravel(np.ravel_multi_index(nearest, shape))

    def _transitions(self, undefined: Flags) -> Iterator[tuple[sparse.csr_matrix, Floats]]:
        """For blocks of rows, the chance of going on at each live sort and node, and of each sort that is not live.

        It marks the nodes at which the step is `undefined`.
        """
        count, live, batch = len(undefined), self.stages.live, self.nodes.batch
        is_live, offsets = live[self.stages.sort_of(self.nodes.marks)], (np.cumsum(live) - 1) * count
        height = max(_BLOCK // self.rule.size, 1)
        for first in range(0, count * self._choices, height):
            rows = np.arange(first, min(first + height, count * self._choices))
            stops, entries = np.zeros(len(rows) * len(live)), []
            # Neighbouring nodes take copies far apart, so that together they leave no gap for a small set.
            for lot in self._images(batch, rows, rows % count * 13 % self.rule.copies):
                sorts, missing = self.stages.sort_of(lot.judged.marks), self.process.undefined(lot.judged.batch)
                if missing.any():
                    self._refuse_undefined(batch, rows, lot, missing & is_live[rows[lot.sources] % count])
                    undefined[rows[lot.sources[missing]] % count] = True
                stops += np.bincount(lot.sources * len(live) + sorts, lot.weights, minlength=len(stops))
                going = np.flatnonzero(live[sorts] & (lot.weights > 0) & ~missing)
                sources, weights, columns = lot.sources[going], lot.weights[going], offsets[sorts[going]]
                for index, share in stencil(self.axes, lot.judged.batch.take(going).floats()):
                    # Rounding leaves specks beside an image that lands on a node.
                    entries.append((sources, columns + index, weights * (share * (share > 1e-12))))
            yield _summed(entries, (len(rows), int(live.sum()) * count)), stops.reshape(len(rows), -1) * ~live


def _summed(entries: Sequence[tuple[Indices, Indices, Floats]], shape: tuple[int, int]) -> sparse.csr_matrix:
    """A matrix from rows, columns and values, with repeats added up."""
    lo = min(columns.min(initial=shape[1]) for _, columns, _ in entries)
    width = max(columns.max(initial=lo) for _, columns, _ in entries) + 1 - lo
    if shape[0] * width > 256 * _BLOCK:
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_matrix((values, (rows, columns)), shape)
    # Counting within the band of columns that are hit is far faster than sorting.
    band = np.zeros(shape[0] * width)
    for rows, columns, values in entries:
        np.add.at(band, rows * width + (columns - lo), values)
    hit = np.flatnonzero(band > 0)
    pointers = np.searchsorted(hit, np.arange(shape[0] + 1) * width)
    return sparse.csr_matrix((band[hit], hit % width + lo, pointers), shape)


def _with_ends(table: Floats) -> Floats:
    """The table with two more stages, LOST and WON."""
    return np.concatenate([table, np.broadcast_to([0.0, 1.0], (*table.shape[:-1], 2))], axis=-1)


def _played(values: np.ndarray, actions: tuple[int, ...]) -> Floats:
    """From a value for each action and state, that of the best input against the worst disturbance."""
    return np.asarray(values.reshape(*actions[:2], -1, *values.shape[1:]).min(axis=1).max(axis=0))


@dataclass(frozen=True)
class _Step:
    """One step of the recursion. `after` is an array [live sort, stage]."""

    matrix: sparse.csr_matrix
    reward: Floats
    after: Indices
    actions: tuple[int, ...]
    stand_ins: Indices

    def __call__(self, table: Floats) -> Floats:
        later = _with_ends(table)[:, self.after].transpose(1, 0, 2).reshape(-1, table.shape[1])
        return np.minimum(_played(self.matrix @ later + self.reward, self.actions), 1)[self.stand_ins]


@dataclass(frozen=True)
class _Outcomes:
    """When and how the one run from each node stops."""

    times: Indices
    holds: Flags
    final: float

    def __call__(self, left: int) -> Floats:
        return np.where(self.times <= left, self.holds, self.final)[:, None]


@dataclass
class _Layers:
    """The iterates of a step. It keeps every `stride`-th one, and the latest asked for."""

    step: _Step
    stride: int
    kept: dict[int, Floats]
    latest: tuple[int, Floats] | None = None

    def __call__(self, left: int) -> Floats:
        done = min(left // self.stride, len(self.kept) - 1) * self.stride
        values, latest = self.kept[done], self.latest
        if latest is not None and done < latest[0] <= left:
            done, values = latest
        for step in range(done + 1, left + 1):
            values = self.step(values)
            if step % self.stride == 0:
                self.kept[step] = values
        self.latest = left, values
        return values


def _distinct(batch: Batch, stages: Indices) -> tuple[Indices, Indices]:
    """One row from each group at one stage whose states differ only in their last bits, and the group of each row."""
    keys = [((column + 0.0).view(np.int64) + 2**13) >> 14 for column in batch.columns]
    table = np.array([*keys, *(e.view(np.int64) for e in batch.exponents or ()), stages])
    order = np.lexsort(table)
    is_first = np.r_[True, np.diff(table[:, order], axis=1).any(axis=0)]
    groups = np.empty(len(order), dtype=np.intp)
    groups[order] = np.cumsum(is_first) - 1
    return order[is_first], groups
