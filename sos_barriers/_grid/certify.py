"""`certify_on_grid`."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from typing import Any

from .._errors import ModelError, unknown_name
from .._kernel.exact.numbers import positive_integer
from .._kernel.grid.barrier import GridBarrier
from .._model.noise.arguments import is_list
from .._model.specs import Specification, exact_model
from .._results.certificate import Certificate
from .._solvers.memory import available_memory
from .pilot import pilot_study
from .refinement import Refinement, orders_of, refinement_of, with_cells
from .search import GridSearch
from .window import window_of

_SECONDS = 3.0
# With cells given, the slices and the values of inputs are as fine as the cells, unless that takes longer than this.
_PATIENCE = 15.0
_DAY = 86_400


def certify_on_grid(spec: Specification, *, cells: Any = None, side: str = "lower") -> Certificate:
    """A proven bound on the probability that the specification holds, from a barrier with one number a cell.

    It suits one to four states, and any dynamics. With inputs, a lower bound is that of a controller, which the
    certificate holds, and an upper bound holds for every controller.

    cells: a count along each state, or one count for all. By default the grid takes a few seconds.
    side: "lower" or "upper". Either holds from every initial state.

    >>> import sympy as sp, sos_barriers as sb
    >>> from sympy.stats import Normal
    >>> x = sp.Symbol("x")
    >>> system = sb.System([x], [x + Normal("w", 0, 0.1)])
    >>> spec = sb.Safety(system, initial=sb.box({x: (-0.1, 0.1)}), safe=sb.box({x: (-1, 1)}), horizon=20)
    >>> certify_on_grid(spec, cells=2000)
    Proven: the probability of staying safe for 20 steps is at least 0.9565 from every initial state
    (a grid of 2,000 cells).
    """
    model = exact_model(spec)
    if not isinstance(side, str) or side not in ("lower", "upper"):
        raise unknown_name("side", side, ("lower", "upper"))
    counts = None if cells is None else _read_cells(cells, model.dynamics.count)
    search = GridSearch(pilot_study(model), side, progress=True)
    try:
        barrier = search.improve(_SECONDS) if counts is None else _with_cells(search, counts)
    except KeyboardInterrupt:
        if (barrier := search.best) is None:
            raise
        warnings.warn("Interrupted, so this is the bound of the best grid that was finished.", stacklevel=2)
    except MemoryError:
        raise ModelError("The grid ran out of memory. Give fewer cells.") from None
    assert barrier
    return Certificate(spec, barrier)


def _read_cells(cells: Any, count: int) -> tuple[int, ...]:
    given = list(cells) if is_list(cells) else [cells] * count
    if len(given) != count:
        raise ModelError(
            f"cells has {len(given)} counts for {count} state{'s' * (count > 1)}. Give one for each, or one for all."
        )
    return tuple(positive_integer(number, "A count of cells") for number in given)


def _with_cells(search: GridSearch, cells: tuple[int, ...]) -> GridBarrier:
    pilot, memory = search.pilot, available_memory()
    steps = 0 if pilot.model.horizon < math.inf else 100
    refinements = [
        refinement_of(pilot, search.side, order, window_of(pilot, False), steps) for order in orders_of(pilot)
    ]
    fitting = [refinement for refinement in refinements if _memory(refinement, cells) <= memory]
    if not fitting:
        raise _too_large(refinements, cells, memory)
    sized = [_sized(refinement, cells, memory) for refinement in fitting]
    seconds = max(refinement.resources(scale).seconds for refinement, scale in sized)
    if seconds > _DAY:
        raise ModelError(
            f"This grid would take about {seconds / _DAY:.2g} days. Shorten the horizon or make it math.inf, give "
            "fewer cells, or use certify."
        )
    if seconds > 1:
        # Trials pick the scheme, and leave something to return after Ctrl-C.
        chosen = replace(search.choose(min(seconds, _PATIENCE), memory, whole=True), steps=steps)
        if _memory(chosen, cells) <= memory:
            sized = [_sized(chosen, cells, memory)]
    trials = [search.attempt(refinement, scale, max(_SECONDS, 10 * seconds)) for refinement, scale in sized]
    return min(trials, key=lambda trial: trial.loss).barrier


def _sized(refinement: Refinement, cells: tuple[int, ...], memory: float) -> tuple[Refinement, float]:
    refinement, scale = with_cells(refinement, cells)
    # Coarse cells cost so little that the rest can be finer.
    scale = max(scale, min(4 * scale, 100))
    resources = refinement.resources(scale)
    if resources.seconds > _PATIENCE or resources.memory > memory / 2:
        scale = refinement.scale_for(max(_PATIENCE, 10 * refinement.resources(1).seconds), memory / 2, scale)
    return refinement, scale


def _memory(refinement: Refinement, cells: tuple[int, ...]) -> float:
    """With these cells, and everything else at its coarsest."""
    return (
        8 * float(min(math.prod(cells), 10**300))
        if max(cells) > 2**40
        else with_cells(refinement, cells)[0].resources(1).memory
    )


def _too_large(refinements: list[Refinement], cells: tuple[int, ...], memory: float) -> ModelError:
    def needs(counts: tuple[int, ...]) -> float:
        return min(_memory(refinement, counts) for refinement in refinements)

    fewer = tuple(min(count, 2**32) for count in cells)
    while (excess := needs(fewer) / (memory / 2)) > 1 and max(fewer) > 1:
        fewer = tuple(max(int(float(f"{count * 0.9 / excess ** (1 / len(cells)):.2g}")), 1) for count in fewer)
    remedy = f"cells={fewer[0] if len(set(fewer)) == 1 else fewer} would fit" if excess <= 1 else "No grid would fit"
    size = f"about {needs(cells) / 1e9:.3g} GB" if max(cells) <= 2**40 else "thousands of GB"
    return ModelError(f"That grid would take {size} of memory, where there is {memory / 1e9:.3g} GB. {remedy}.")
