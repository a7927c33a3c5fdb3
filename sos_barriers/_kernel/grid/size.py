"""The size of a grid's check, counted before anything large is built, so that a file cannot demand unbounded work.

It counts each thing that can grow without limit, at the least that this takes. No bound depends on it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ..._errors import ModelError, ProofError
from ..distributions.masses import Atoms, Continuous
from ..exact.intervals import Interval
from ..exact.numbers import to_float
from ..exact.polynomials import Poly, terms_of, variables_of
from ..exact.sets import atoms_of
from ..game.game import game_of
from ..model.model import Model
from .abstraction import Abstraction, Transition
from .convolution import Convolution
from .discretisation import Discretisation
from .recursion import GridRecursion
from .slices import FEW

# With more, a product of one mass for each state could underflow.
MAX_STATES = 7
_MAX_TERMS = 20_000
# A unit of `max_size` allows so many bytes, and so many operations on an entry of an array, of about 1 ns each.
_BYTES, _OPERATIONS = 4, 300


def refuse_unsuited(model: Model) -> None:
    """Refuses a model that no grid could serve."""
    if model.dynamics.count > MAX_STATES:
        raise ModelError(
            f"A grid serves up to about four states, and at most {MAX_STATES}, but the system has "
            f"{model.dynamics.count}. Use certify, whose polynomial barriers serve more."
        )
    if step_terms(model) + max(map(shifted_terms, set_polynomials(model)), default=0) > _MAX_TERMS:
        raise ModelError(f"The model has over {_MAX_TERMS:,} terms once it is centred on a grid. Lower its degree.")


def refuse_costly(model: Model, grid: Discretisation, max_size: float) -> GridRecursion:
    """The recursion of a discretisation, unless it would take too much."""
    refuse_unsuited(model)
    recursion = GridRecursion(model, grid)
    if not (size := total_size(recursion)) <= max_size:
        memory, work = size_of(recursion)
        raise ProofError(
            f"The grid is too large to check: it would take about {memory / 1e9:.2g} GB and {work:.2g} operations, "
            f"which is a size of {size:.2g} where the limit is {max_size:.2g}. If you trust it, raise max_size."
        )
    return recursion


def total_size(recursion: GridRecursion) -> float:
    """In the units of `max_size`."""
    memory, work = size_of(recursion)
    return max(memory / _BYTES, work / _OPERATIONS)


@np.errstate(all="ignore")
def size_of(recursion: GridRecursion) -> tuple[float, float]:
    """The bytes, and the operations."""
    model, game, grid, abstraction = recursion.model, recursion.game, recursion.grid, recursion.abstraction
    (steps, live), elements, locations = steps_of(recursion), math.prod(map(float, grid.shape)), len(game.moves)
    memory = 8 * elements * (3 * locations + sum(move.to is not None for moves in game.moves for move in moves))
    memory += abstraction.controlled * elements * locations * (1 if game.horizon == math.inf else steps)
    once, step = 0.0, elements * (4 + 2 * sum(map(len, game.moves)) / locations)
    for transition in abstraction.transitions:
        slices, images = slice_count(transition), sum(image_sizes(abstraction, transition))
        lookups = elements * slices * math.prod(float(min(count, 2**62)) for count in abstraction.choices)
        # The look-ups of a row of elements are made at once, or in the second order those of five rows, in batches.
        row = lookups / (grid.shape[0] + 1)
        if grid.order == 2:
            row = min(5 * row, max(images, 5 * row / min(abstraction.choices[1], 2**62)), lookups)
        arrays = max((rest * max(c.rows, size) for c, size, rest in convolution_shapes(transition)), default=elements)
        # Each term keeps its range and a slope along each variable, for all of those look-ups.
        memory += 16 * row * len(model.dynamics.terms) * len(model.dynamics.names)
        memory += 12 * images + 160 * row + 200 * slices + 24 * arrays
        memory += 8 * elements * min(abstraction.choices[0], 2**62) if grid.order == 2 else 0
        memory += 144 * math.prod(map(float, transition.shape)) if grid.order == 1 else 0
        once += 30 * images + min(lookups, images) * step_terms(model) + mass_operations(transition)
        step += 3.5 * lookups + 6e4
        for c, size, rest in convolution_shapes(transition):
            memory += (c.band + c.rows) * (400 + 32 * c.rank)
            once += c.rows * size * c.rank / 10
            step += rest * (2 * size + c.rows * (3 + (c.rank or min(c.band, size)) / 17))
    overlap = initial_overlap(recursion)
    starts = max(len(model.initial_pieces), overlap)
    return memory, overlap * elements * set_operations(model) + starts * (once + step) + steps * max(live * step, 2e3)


def steps_of(recursion: GridRecursion) -> tuple[int, float]:
    """The number of steps, and the mean number of locations in which each is taken."""
    game = recursion.game
    if game.horizon == math.inf:
        return recursion.grid.steps, len(game.moves)
    times = range(1, (steps := min(game.horizon, 2**62)) + 1, max(steps // 200, 1))
    return steps, sum(len(game.locations_at(t)) for t in times) / len(times) if times else len(game.moves)


def initial_overlap(recursion: GridRecursion) -> float:
    """How many times the boxes round the initial set fill the window, and at least 1. Each gets a step of its own."""
    total, window = 0.0, [Interval(axis.lo, axis.hi) for axis in recursion.grid.axes]
    for box in recursion.initial_boxes:
        sides = [(side & whole, whole) for side, whole in zip(box, window, strict=True)]
        shares = (0 if side.empty else to_float(side.radius / whole.radius) for side, whole in sides)
        total += math.prod(1 / a.count if a.values else s for a, s in zip(recursion.grid.axes, shares, strict=True))
    return max(total, 1)


def slice_count(transition: Transition) -> float:
    each, noises = transition.grid.slices, [noise.distribution for noise in transition.branch.sliced]
    return math.prod(float(min(max(each, FEW), len(w.boxes)) if isinstance(w, Atoms) else each) for w in noises)


def image_sizes(abstraction: Abstraction, transition: Transition) -> Iterator[float]:
    """For each next state, the number of its ranges. They have only the dimensions that it depends on."""
    noise = {k for sliced in transition.branch.sliced for k in sliced.variables}
    counts = (*(float(min(count, 2**62)) for count in abstraction.choices), slice_count(transition))
    for reads in map(abstraction.dynamics.reads, transition.means):
        groups = zip((abstraction.tried, abstraction.covered, noise), counts, strict=True)
        states = (length + 1.0 for k, length in enumerate(transition.grid.shape) if k in reads)
        yield math.prod((*states, *(count for variables, count in groups if reads & set(variables))))


def convolution_shapes(transition: Transition) -> Iterator[tuple[Convolution, float, float]]:
    """Each convolution, with the length of the table along its axis, and the number of entries across."""
    shape = [length + 2.0 for length in transition.grid.shape]
    for k, (convolution, axis) in enumerate(zip(transition.convolutions, transition.grid.axes, strict=True)):
        if convolution:
            yield convolution, shape[k] * axis.fine, math.prod(shape) / shape[k]
            shape[k] = convolution.rows


def mass_operations(transition: Transition) -> float:
    """The work of enclosing the masses of all slices and cells of the noise."""
    counts = [(noise.distribution, 10 * transition.grid.slices) for noise in transition.branch.sliced]
    counts += [(c.distribution, c.band) for c in transition.convolutions if c]
    return sum(count * (2e4 * w.effort if isinstance(w, Continuous) else 2e3) for w, count in counts)


@lru_cache(maxsize=8)
def set_operations(model: Model) -> float:
    """The work of telling which sets one element may meet."""
    return sum(1 + 20 * shifted_terms(poly) * (len(variables_of(poly)) > 1) for poly in set_polynomials(model))


def step_terms(model: Model) -> int:
    inside = [poly for term in model.dynamics.terms for poly in term.polys]
    return sum(map(shifted_terms, (*model.dynamics.step, *inside)))


def set_polynomials(model: Model) -> list[Poly]:
    game = game_of(model)
    trees = [game.initial, *(move.where for moves in game.moves for move in moves)]
    return [atom.poly for tree in trees for atom in atoms_of(tree)]


def shifted_terms(poly: Poly) -> int:
    """A bound on the number of terms after each variable is shifted."""
    count, degree = len(variables_of(poly)), max(int(poly.total_degree()), 0)
    return min(sum(math.prod(k + 1 for k in powers) for powers in terms_of(poly)), math.comb(count + degree, count))
