"""What a plan will take, found before anything large is built. Times are rough, and for one core of today."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._errors import ModelError, ProofError
from ..._model.noise.masses import Atoms, Continuous
from ..exact.intervals import Box, Interval
from ..exact.numbers import to_float
from ..exact.polynomials import Poly, terms_of, variables_of
from ..exact.sets import atoms_of
from ..game.game import Game, game_of
from ..model.model import Model
from ..model.terms import parts_of
from .maxima import growth
from .plan import Plan
from .recursion import Recursion
from .slices import FEW
from .stage import BLOCK, WORKERS, Part

# With more, a product of one mass for each state could underflow.
MAX_STATES = 7
_MAX_TERMS = 20_000
# A unit of `max_size` allows this much, so that the default allows 4 GB and five minutes.
_BYTES, _SECONDS = 4, 3e-7


@dataclass(frozen=True)
class Cost:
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


def refuse_costly(model: Model, plan: Plan, max_size: float) -> Recursion:
    """The recursion of a plan, unless it would take too much."""
    refuse_unsuited(model)
    recursion = Recursion(model, plan)
    cost = cost_of(recursion)
    size = max(cost.memory / _BYTES, cost.seconds / _SECONDS)
    if not size <= max_size:
        raise ProofError(
            f"The grid is too large to check: it would take about {cost.memory / 1e9:.2g} GB and {cost.seconds:.2g} s, "
            f"which is a size of {size:.2g} where the limit is {max_size:.2g}. If you trust it, raise max_size."
        )
    return recursion


@np.errstate(all="ignore")
def cost_of(recursion: Recursion) -> Cost:
    game, plan, stage = recursion.game, recursion.plan, recursion.stage
    steps = plan.steps if game.horizon == math.inf else min(game.horizon, 2**62)
    cells, entries = math.prod(map(float, plan.shape)), math.prod(size + 2.0 for size in plan.shape)
    locations, moves = len(game.moves), sum(map(len, game.moves))
    times = range(1, steps + 1, max(steps // 200, 1)) if game.horizon < math.inf else ()
    live = sum(len(game.locations_at(t)) for t in times) / len(times) if times else locations
    kept = sum(move.to is not None for moves in game.moves for move in moves)
    # The tables of two times, what going on pays, those that are kept, and the arrays that classify the pieces.
    memory = entries * (8 * (3 * locations + kept + 4) + moves + locations)
    if stage.controlled:
        memory += cells * locations * (1 if game.horizon == math.inf else steps) * (1 + (stage.choices[0] > 256))
    setup = 1e-9 * entries * sum(1 + 20 * _terms(p) * (len(variables_of(p)) > 1) for p in _set_polynomials(game))
    step = 1e-9 * entries * (4 + 2 * moves / locations)
    # The box round each piece of the initial set gets a step of its own, and those boxes may overlap.
    overlap = max(sum(_share(piece.box, plan) for piece in game.pieces(game.initial)), 1)
    starts, setup = max(len(recursion.model.initial_pieces), overlap), setup * overlap
    for part in stage.parts:
        cost = _part_cost(recursion, part, cells)
        memory, setup, step = memory + cost.memory, setup + cost.setup * starts, step + cost.step
    # A step takes some time even after every run has stopped.
    return Cost(memory, setup + step * starts, max(step * live, 2e-6), steps)


def _share(box: Box, plan: Plan) -> float:
    """The share of the window that the box covers."""
    sides = ((side & Interval(axis.lo, axis.hi), axis) for side, axis in zip(box, plan.axes, strict=True))
    return math.prod(0 if side.empty else to_float((side.hi - side.lo) / (axis.hi - axis.lo)) for side, axis in sides)


def _part_cost(recursion: Recursion, part: Part, cells: float) -> Cost:
    plan, stage, dynamics = recursion.plan, recursion.stage, recursion.game.dynamics
    laws = [noise.law for noise in part.branch.sliced]
    slices = math.prod(
        float(min(max(plan.slices, FEW), len(law.boxes)) if isinstance(law, Atoms) else plan.slices) for law in laws
    )
    tried, covered = (float(min(count, 2**62)) for count in stage.choices)
    corners = cells if plan.order == 1 else math.prod(size + 1.0 for size in plan.shape)
    boxes, table = corners * tried * covered * slices, math.prod(map(float, part.shape))
    # What is kept of an image has only the dimensions that its mean depends on.
    images = work = 0.0
    noise = {k for sliced in part.branch.sliced for k in sliced.variables}
    for mean in part.means:
        reads = dynamics.reads(mean)
        size = math.prod(length + 1.0 for k, length in enumerate(plan.shape) if k in reads)
        for variables, count in ((stage.tried, tried), (stage.covered, covered), (noise, slices)):
            size *= count if reads & set(variables) else 1
        curved = mean.total_degree() > 1 or max(reads, default=0) >= len(dynamics.symbols)
        images, work = images + size, work + size * (30 + curved * 20 * (len(reads) + 1))
    # The products, axis by axis.
    shape, products, factoring, largest = [size + 2.0 for size in plan.shape], 0.0, 0.0, table
    for k, (kernel, axis) in enumerate(zip(part.kernels, plan.axes, strict=True)):
        if kernel:
            rest, size, shape[k] = math.prod(shape) / shape[k], shape[k] * axis.fine, kernel.rows
            columns = kernel.band if len(shape) == 1 else min(kernel.band + 128, size)
            if kernel.rank:
                factoring += kernel.rows * (kernel.rank * (2 * columns + 2 * size) * 0.06 + 6 * size)
                columns = kernel.rank * (1 + size / kernel.rows)
            products += kernel.rows * (columns * (rest * 0.06 + 0.15 * (rest > 1)) + rest * 3) + rest * size * 2
            largest = max(largest, rest * size, rest * kernel.rows)
    row = boxes / (plan.shape[0] + plan.order - 1)
    block = max(BLOCK, row * (1 if plan.order == 1 else 5))
    blocks, terms = boxes / block + 1, sum(map(_terms, _polynomials(recursion.model)))
    masses = [(law, 10 * plan.slices) for law in laws] + [(k.law, k.band) for k in part.kernels if k]
    arb = sum(count * (2e4 * law.effort if isinstance(law, Continuous) else 2e3) for law, count in masses)
    setup = (
        factoring + work * plan.order + arb + 3e6 + blocks * 3e4 * terms * plan.order**2 + min(boxes, images) * terms
    )
    if plan.order == 2:  # What is covered is taken a little at a time, once the images are known.
        block = min(block, max(BLOCK, images, block / covered))
    memory = 24 * largest + WORKERS * min(block, boxes) * 8 * (20 + 2 * len(dynamics.terms) * len(dynamics.symbols))
    memory += 2000 * len(laws) * plan.slices + 200 * (slices + tried + covered)
    memory += sum(
        (kernel.band + kernel.rows) * (400 + 32 * kernel.rank + 2000 * (len(shape) > 1))
        for kernel in part.kernels
        if kernel
    )
    if plan.order == 1:
        maxima = table * growth(part.shape, boxes)
        memory += 12 * images + 16 * maxima
        step = 3.5 * boxes + 1.5 * min(maxima, table * 9 + boxes / 10)
    else:
        memory += 15 * images + 8 * cells * tried
        step = boxes * (3 * 2 ** len(shape) + 4)
        setup += 10 * boxes
    return Cost(memory, 1e-9 * setup, 1e-9 * (step + products + 6e4 * (blocks + len(shape))), 0)


def _polynomials(model: Model) -> list[Poly]:
    inside = [poly for term in model.dynamics.terms for polys in parts_of(term) for poly in polys]
    return [*model.dynamics.step, *inside]


def _set_polynomials(game: Game) -> list[Poly]:
    trees = [game.initial, *(move.where for moves in game.moves for move in moves)]
    return [atom.poly for tree in trees for atom in atoms_of(tree)]


def _terms(poly: Poly) -> int:
    """A bound on the number of terms after each variable is shifted."""
    count, degree = len(variables_of(poly)), max(int(poly.total_degree()), 0)
    return min(sum(math.prod(k + 1 for k in powers) for powers in terms_of(poly)), math.comb(count + degree, count))
