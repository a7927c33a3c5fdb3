"""What a discretisation will take, found before anything large is built. Times are rough, and for one core of today."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._errors import ModelError, ProofError
from ..distributions.masses import Atoms, Continuous
from ..exact.intervals import Box, Interval
from ..exact.numbers import to_float
from ..exact.polynomials import Poly, terms_of, variables_of
from ..exact.sets import atoms_of
from ..game.game import Game, game_of
from ..model.model import Model
from .abstraction import BLOCK, WORKERS, Transition
from .discretisation import Discretisation
from .range_maxima import growth
from .recursion import GridRecursion
from .slices import FEW

# With more, a product of one mass for each state could underflow.
MAX_STATES = 7
_MAX_TERMS = 20_000
# A unit of `max_size` allows this much, so that the default allows 4 GB and five minutes.
_BYTES, _SECONDS = 4, 3e-7


@dataclass(frozen=True)
class Resources:
    memory: float
    setup: float
    # One step, for all the locations that it is taken in.
    step: float
    steps: int

    @property
    def seconds(self) -> float:
        return self.setup + self.steps * self.step


def refuse_unsuited(model: Model) -> None:
    """Refuses a model that no grid could serve."""
    if model.dynamics.count > MAX_STATES:
        raise ModelError(
            f"A grid serves up to about four states, and at most {MAX_STATES}, but the system has "
            f"{model.dynamics.count}. Use certify, whose polynomial barriers serve more."
        )
    if (
        sum(map(_terms, _polynomials(model))) + max(map(_terms, _set_polynomials(game_of(model))), default=0)
        > _MAX_TERMS
    ):
        raise ModelError(f"The model has over {_MAX_TERMS:,} terms once it is centred on a grid. Lower its degree.")


def refuse_costly(model: Model, grid: Discretisation, max_size: float) -> GridRecursion:
    """The recursion of a discretisation, unless it would take too much."""
    refuse_unsuited(model)
    recursion = GridRecursion(model, grid)
    resources = resources_of(recursion)
    size = max(resources.memory / _BYTES, resources.seconds / _SECONDS)
    if not size <= max_size:
        raise ProofError(
            f"The grid is too large to check: it would take about {resources.memory / 1e9:.2g} GB and "
            f"{resources.seconds:.2g} s, which is a size of {size:.2g} where the limit is {max_size:.2g}. "
            "If you trust it, raise max_size."
        )
    return recursion


@np.errstate(all="ignore")
def resources_of(recursion: GridRecursion) -> Resources:
    game, grid, abstraction = recursion.game, recursion.grid, recursion.abstraction
    steps = grid.steps if game.horizon == math.inf else min(game.horizon, 2**62)
    cells, entries = math.prod(map(float, grid.shape)), math.prod(size + 2.0 for size in grid.shape)
    locations, moves = len(game.moves), sum(map(len, game.moves))
    times = range(1, steps + 1, max(steps // 200, 1)) if game.horizon < math.inf else ()
    live = sum(len(game.locations_at(t)) for t in times) / len(times) if times else locations
    kept = sum(move.to is not None for moves in game.moves for move in moves)
    # The tables of two times, what going on pays, those that are kept, and the arrays that classify the elements.
    memory = entries * (8 * (3 * locations + kept + 4) + moves + locations)
    if abstraction.controlled:
        memory += cells * locations * (1 if game.horizon == math.inf else steps) * (1 + (abstraction.choices[0] > 256))
    setup = 1e-9 * entries * sum(1 + 20 * _terms(p) * (len(variables_of(p)) > 1) for p in _set_polynomials(game))
    step = 1e-9 * entries * (4 + 2 * moves / locations)
    # The box round each element of the initial set gets a step of its own, and those boxes may overlap.
    overlap = max(sum(_share(box, grid) for box in recursion.initial_boxes), 1)
    starts, setup = max(len(recursion.model.initial_pieces), overlap), setup * overlap
    for transition in abstraction.transitions:
        resources = _transition_resources(recursion, transition, cells)
        memory, setup, step = memory + resources.memory, setup + resources.setup * starts, step + resources.step
    # A step takes some time even after every run has stopped.
    return Resources(memory, setup + step * starts, max(step * live, 2e-6), steps)


def _share(box: Box, grid: Discretisation) -> float:
    """The share of the window that the box covers."""
    sides = ((side & Interval(axis.lo, axis.hi), axis) for side, axis in zip(box, grid.axes, strict=True))
    return math.prod(0 if side.empty else to_float((side.hi - side.lo) / (axis.hi - axis.lo)) for side, axis in sides)


def _transition_resources(recursion: GridRecursion, transition: Transition, cells: float) -> Resources:
    grid, abstraction, dynamics = recursion.grid, recursion.abstraction, recursion.game.dynamics
    distributions = [noise.distribution for noise in transition.branch.sliced]
    slices = math.prod(
        float(min(max(grid.slices, FEW), len(distribution.boxes)) if isinstance(distribution, Atoms) else grid.slices)
        for distribution in distributions
    )
    tried, covered = (float(min(count, 2**62)) for count in abstraction.choices)
    corners = cells if grid.order == 1 else math.prod(size + 1.0 for size in grid.shape)
    boxes, table = corners * tried * covered * slices, math.prod(map(float, transition.shape))
    # What is kept of an image has only the dimensions that its mean depends on.
    images = work = 0.0
    noise = {k for sliced in transition.branch.sliced for k in sliced.variables}
    for mean in transition.means:
        reads = dynamics.reads(mean)
        size = math.prod(length + 1.0 for k, length in enumerate(grid.shape) if k in reads)
        for variables, count in ((abstraction.tried, tried), (abstraction.covered, covered), (noise, slices)):
            size *= count if reads & set(variables) else 1
        curved = mean.total_degree() > 1 or max(reads, default=0) >= len(dynamics.names)
        images, work = images + size, work + size * (30 + curved * 20 * (len(reads) + 1))
    # The products, axis by axis.
    shape, products, factoring, largest = [size + 2.0 for size in grid.shape], 0.0, 0.0, table
    for k, (convolution, axis) in enumerate(zip(transition.convolutions, grid.axes, strict=True)):
        if convolution:
            rest, size, shape[k] = math.prod(shape) / shape[k], shape[k] * axis.fine, convolution.rows
            columns = convolution.band if len(shape) == 1 else min(convolution.band + 128, size)
            if convolution.rank:
                factoring += convolution.rows * (convolution.rank * (2 * columns + 2 * size) * 0.06 + 6 * size)
                columns = convolution.rank * (1 + size / convolution.rows)
            products += convolution.rows * (columns * (rest * 0.06 + 0.15 * (rest > 1)) + rest * 3) + rest * size * 2
            largest = max(largest, rest * size, rest * convolution.rows)
    row = boxes / (grid.shape[0] + grid.order - 1)
    block = max(BLOCK, row * (1 if grid.order == 1 else 5))
    blocks, terms = boxes / block + 1, sum(map(_terms, _polynomials(recursion.model)))
    masses = [(distribution, 10 * grid.slices) for distribution in distributions] + [
        (k.distribution, k.band) for k in transition.convolutions if k
    ]
    arb = sum(
        count * (2e4 * distribution.effort if isinstance(distribution, Continuous) else 2e3)
        for distribution, count in masses
    )
    setup = (
        factoring + work * grid.order + arb + 3e6 + blocks * 3e4 * terms * grid.order**2 + min(boxes, images) * terms
    )
    if grid.order == 2:  # What is covered is taken a little at a time, once the images are known.
        block = min(block, max(BLOCK, images, block / covered))
    memory = 24 * largest + WORKERS * min(block, boxes) * 8 * (20 + 2 * len(dynamics.terms) * len(dynamics.names))
    memory += 2000 * len(distributions) * grid.slices + 200 * (slices + tried + covered)
    memory += sum(
        (convolution.band + convolution.rows) * (400 + 32 * convolution.rank + 2000 * (len(shape) > 1))
        for convolution in transition.convolutions
        if convolution
    )
    if grid.order == 1:
        maxima = table * growth(transition.shape, boxes)
        memory += 12 * images + 16 * maxima
        step = 3.5 * boxes + 1.5 * min(maxima, table * 9 + boxes / 10)
    else:
        memory += 15 * images + 8 * cells * tried
        step = boxes * (3 * 2 ** len(shape) + 4)
        setup += 10 * boxes
    return Resources(memory, 1e-9 * setup, 1e-9 * (step + products + 6e4 * (blocks + len(shape))), 0)


def _polynomials(model: Model) -> list[Poly]:
    inside = [poly for term in model.dynamics.terms for poly in term.polys]
    return [*model.dynamics.step, *inside]


def _set_polynomials(game: Game) -> list[Poly]:
    trees = [game.initial, *(move.where for moves in game.moves for move in moves)]
    return [atom.poly for tree in trees for atom in atoms_of(tree)]


def _terms(poly: Poly) -> int:
    """A bound on the number of terms after each variable is shifted."""
    count, degree = len(variables_of(poly)), max(int(poly.total_degree()), 0)
    return min(sum(math.prod(k + 1 for k in powers) for powers in terms_of(poly)), math.comb(count + degree, count))
