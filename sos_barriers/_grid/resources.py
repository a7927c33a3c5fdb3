"""The memory and the time that a grid will take, by which one is fitted to a budget.

Times are rough, and for one core of today. They refine the counts by which the checker refuses a large file.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._kernel.grid import size
from .._kernel.grid.abstraction import BLOCK, WORKERS, Transition
from .._kernel.grid.range_maxima import growth
from .._kernel.grid.recursion import GridRecursion


@dataclass(frozen=True)
class Resources:
    """In bytes and seconds."""

    memory: float
    setup: float
    # One step, for all the locations that it is taken in.
    step: float
    steps: int

    @property
    def seconds(self) -> float:
        return self.setup + self.steps * self.step


@np.errstate(all="ignore")
def resources_of(recursion: GridRecursion) -> Resources:
    game, grid, abstraction = recursion.game, recursion.grid, recursion.abstraction
    steps, live = size.steps_of(recursion)
    cells, entries = math.prod(map(float, grid.shape)), math.prod(length + 2.0 for length in grid.shape)
    locations, moves = len(game.moves), sum(map(len, game.moves))
    kept = sum(move.to is not None for moves in game.moves for move in moves)
    # The tables of two times, the costs of going on, those that are kept, and the arrays that classify the elements.
    memory = entries * (8 * (3 * locations + kept + 4) + moves + locations)
    if abstraction.controlled:
        memory += cells * locations * (1 if game.horizon == math.inf else steps) * (1 + (abstraction.choices[0] > 256))
    overlap = size.initial_overlap(recursion)
    starts = max(len(recursion.model.initial_pieces), overlap)
    setup = 1e-9 * entries * size.set_operations(recursion.model) * overlap
    step = 1e-9 * entries * (4 + 2 * moves / locations)
    for transition in abstraction.transitions:
        own = _of_transition(recursion, transition, cells)
        memory, setup, step = memory + own.memory, setup + own.setup * starts, step + own.step
    # A step takes some time even after every run has stopped.
    return Resources(memory, setup + step * starts, max(step * live, 2e-6), steps)


def _of_transition(recursion: GridRecursion, transition: Transition, cells: float) -> Resources:
    grid, abstraction, dynamics = recursion.grid, recursion.abstraction, recursion.game.dynamics
    tried, covered = (float(min(count, 2**62)) for count in abstraction.choices)
    slices, terms, count = size.slice_count(transition), size.step_terms(recursion.model), len(grid.axes)
    corners = cells if grid.order == 1 else math.prod(length + 1.0 for length in grid.shape)
    boxes, table = corners * tried * covered * slices, math.prod(map(float, transition.shape))
    images = work = 0.0
    for mean, ranges in zip(transition.means, size.image_sizes(abstraction, transition), strict=True):
        reads = dynamics.reads(mean)
        curved = mean.total_degree() > 1 or max(reads, default=0) >= len(dynamics.names)
        images, work = images + ranges, work + ranges * (30 + curved * 20 * (len(reads) + 1))
    products, factoring, largest, memory = 0.0, 0.0, table, 0.0
    for c, length, rest in size.convolution_shapes(transition):
        columns = c.band if count == 1 else min(c.band + 128, length)
        if c.rank:
            factoring += c.rows * (c.rank * (2 * columns + 2 * length) * 0.06 + 6 * length)
            columns = c.rank * (1 + length / c.rows)
        products += c.rows * (columns * (rest * 0.06 + 0.15 * (rest > 1)) + rest * 3) + rest * length * 2
        largest = max(largest, rest * length, rest * c.rows)
        memory += (c.band + c.rows) * (400 + 32 * c.rank + 2000 * (count > 1))
    row = boxes / (grid.shape[0] + grid.order - 1)
    block = max(BLOCK, row * (1 if grid.order == 1 else 5))
    blocks = boxes / block + 1
    setup = factoring + work * grid.order + size.mass_operations(transition) + 3e6
    setup += (blocks * 3e4 * grid.order**2 + min(boxes, images)) * terms
    if grid.order == 2:  # What is covered is taken a little at a time, once the images are known.
        block = min(block, max(BLOCK, images, block / covered))
    memory += 24 * largest + WORKERS * min(block, boxes) * 8 * (20 + 2 * len(dynamics.terms) * len(dynamics.names))
    memory += 2000 * len(transition.branch.sliced) * grid.slices + 200 * (slices + tried + covered)
    if grid.order == 1:
        maxima = table * growth(transition.shape, boxes)
        memory += 12 * images + 16 * maxima
        step = 3.5 * boxes + 1.5 * min(maxima, table * 9 + boxes / 10)
    else:
        memory += 15 * images + 8 * cells * tried
        step = boxes * (3 * 2**count + 4)
        setup += 10 * boxes
    return Resources(memory, 1e-9 * setup, 1e-9 * (step + products + 6e4 * (blocks + count)), 0)
