"""The search for the number of steps that stands in for an unending horizon, where an event is bounded from below.

The probability only rises with the steps. So does the best bound at a fixed T·log α, until the errors that each step
adds outweigh what it gains. With α fixed, the bound has a peak instead.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator

from .._kernel.exact.numbers import to_float
from .._kernel.polynomial.templates.statement import Statement, extrapolate
from .alpha import NOISE, AlphaSearch, search_alpha
from .sos.request import Request

_COUNTS = tuple(50 * 5**k for k in range(8))
# With a polynomial for each step, the steps double for as long as the program stays this small: seconds a solve.
_MOST_LOAD = 650_000
# Such programs are not grown past this many steps while all their bounds are trivial.
_MOST_IN_VAIN = 400
# Beyond this many steps, the exact powers of α cost more than the solves, so only α = 1 is tried.
_MOST_POWERS = 110_000
# Values of T·log α that are tried until one gives a bound, and for a given α, those that the steps should bring about.
_PROBES = (4.0, 0.0, 10.0, -1.5, -5.0)
_GROWTHS = (0.5, 1.0, 2.0, 3.0, 4.5, 6.0, 9.0, 13.0)
# About what a proof loses in each step.
_LOSS_A_STEP = 1e-9


def search_steps(request: Request) -> list[tuple[float, list[Request]]]:
    """For each number of steps that is worth a proof, best first: the solver's gain, and settled requests to try."""
    alpha = request.question.options.get("alpha", 1)
    if request.grows_with_steps:
        tried = _increase(request, _doubling(request), share=1e-2, patience=0, in_vain=_MOST_IN_VAIN)
    elif alpha == 1:
        tried = _increase(request, _COUNTS, share=1e-4, patience=1, in_vain=math.inf)
    else:
        tried = _round_peak(request, abs(math.log(to_float(alpha))))
    first, *others = sorted(tried, key=lambda search: (-_worth(search), search.request.question.horizon))
    # Where all is trivial, a wider search finds only the solver's errors. Where all failed, it says why.
    choices = search_alpha(first) if _is_free_to_grow(first) and _worth(first) else [first.at(first.peak)]
    rivals = [(search.gain(search.peak), [search.at(search.peak)]) for search in others[:3] if _worth(search) > 0]
    return [(first.gain(first.peak), choices), *rivals]


def _increase(
    request: Request, counts: Iterable[int], share: float, patience: int, in_vain: float
) -> list[AlphaSearch]:
    """Goes up while all bounds are trivial, and then until too many counts fail to close a share of what is left."""
    tried: list[AlphaSearch] = []
    misses = 0
    for steps in counts:
        best = max(tried, key=_worth, default=None)
        tried.append(search := AlphaSearch(request.over(steps)))
        for exponent in _exponents(search, best):
            search.gain(exponent)
        if best and _worth(best):  # A failure counts too, if there has been nothing else.
            left = 1 - min(max(_worth(best), 0), 1)
            misses = 0 if _worth(search) > _worth(best) + share * (left + 0.01) else misses + 1
        if misses > patience or _worth(search) > 1 - 1e-6 or time.monotonic() > request.deadline:
            break
        if steps >= in_vain and max(map(_worth, tried)) <= 0:
            break
    return tried


def _round_peak(request: Request, rate: float) -> list[AlphaSearch]:
    """For a given α: a grid of steps, and then ever nearer neighbours of the best."""
    tried: dict[int, AlphaSearch] = {}

    def visit(counts: Iterable[float]) -> int:
        for steps in (math.ceil(min(count, _MOST_POWERS)) for count in counts):
            if steps not in tried and (not tried or time.monotonic() < request.deadline):
                tried[steps] = AlphaSearch(request.over(steps))
                tried[steps].gain(0.0)
        return max(tried, key=lambda steps: _worth(tried[steps]))

    best = visit([_COUNTS[0], *(growth / max(rate, 1e-300) for growth in _GROWTHS)])
    for ratio in (1.2, 1.08, 1.03):
        best = visit([best / ratio, best * ratio])
    return list(tried.values())


def _worth(search: AlphaSearch) -> float:
    """About what a proof would gain: 0 if that is lost in the solver's errors, and -inf if all solves failed."""
    gain = search.gain(search.peak) - _LOSS_A_STEP * search.request.question.horizon
    return float(gain) if gain > 10 * NOISE or gain == -math.inf else 0.0


def _is_free_to_grow(search: AlphaSearch) -> bool:
    return search.request.needs_alpha and search.request.question.horizon <= _MOST_POWERS


def _exponents(search: AlphaSearch, best: AlphaSearch | None) -> tuple[float, ...]:
    """More steps allow a larger T·log α, so once one has given a bound, it is tried along with a larger one."""
    if not _is_free_to_grow(search):
        return (0.0,)
    if best is None or _worth(best) <= 0:
        return _PROBES if best is None else _PROBES[:2]
    return best.peak, min(max(2 * best.peak, 1.5), 16.0)


def _doubling(request: Request) -> Iterator[int]:
    def load(statement: Statement) -> float:
        return sum(height**2 + 50 for height in statement.heights)

    steps = _COUNTS[0] // 2
    while steps <= _COUNTS[0] or extrapolate(request.over(steps).with_defaults().question, load) <= _MOST_LOAD:
        yield steps
        steps *= 2
