"""What `verify` and `synthesize` share: their arguments, the time limit, Ctrl-C and the making of the result."""

from __future__ import annotations

import numbers
import warnings
from typing import Any, TypeVar

from flint import fmpq
from tqdm import tqdm

from .._errors import ModelError
from .._kernel.deadline import at_most
from .._kernel.exact.numbers import to_float
from .._model.numbers import exact
from .._model.specs import Specification, unguarded_model
from .advice import advice_for
from .search import Search
from .starts import simulate_controller
from .verification import Verification

Result = TypeVar("Result", bound=Verification)

# The result is due within 1.1 times the limit plus a second. Steps are planned to end by the limit itself, and one
# that runs over is aborted after this share of the limit and these seconds more.
_GRACE_SHARE, _GRACE_SECONDS = 0.04, 0.25


def answer(
    kind: type[Result],
    name: str,
    spec: Specification,
    threshold: object,
    time_limit: object,
    width: object,
    **options: Any,
) -> Result:
    """Searches on behalf of the public function of this name. The `options` are fields of `Query`."""
    level, seconds = read_probability(threshold, "threshold"), read_time_limit(time_limit)
    enough = read_probability(width, "width")
    search = Search(spec, level, seconds, None if enough is None else to_float(enough), **options)
    portfolio, interrupted, simulation = search.portfolio, False, None
    try:
        with tqdm(disable=None, leave=False, bar_format="{desc} [{elapsed}]") as bar:
            portfolio.report = lambda text: bar.set_description_str(f"{name}: {text}")
            run_on_time(search)
    except KeyboardInterrupt:
        interrupted = True
    lower, upper = search.certificate("lower"), search.certificate("upper")
    start = search.start_of(upper._checked.proofs[0])
    if not unguarded_model(spec).dynamics.inputs:
        simulation = start.simulation
    elif not interrupted:
        try:
            simulation = simulate_controller(lower, start, min(seconds / 50, 1))
        except KeyboardInterrupt:
            interrupted = True
    if interrupted:
        warnings.warn(f"{name} was interrupted, so its bounds are only the best so far.", stacklevel=3)
    advice = advice_for(search, simulation, interrupted)
    shown = None if level is None else to_float(level)
    return kind(shown, portfolio.verdict, lower, upper, start.state, simulation, advice, interrupted)


def run_on_time(search: Search) -> None:
    with at_most(search.seconds * (1 + _GRACE_SHARE) + _GRACE_SECONDS):
        search.run()


def read_probability(value: object, what: str) -> fmpq | None:
    number = None if value is None else exact(value, what)
    if number is not None and not 0 <= number <= 1:
        raise ModelError(f"{what} is a probability, so it must be between 0 and 1, not {value}.")
    return number


def read_time_limit(time_limit: object) -> float:
    if isinstance(time_limit, bool) or not isinstance(time_limit, numbers.Real) or not float(time_limit) > 0:
        raise ModelError(f"time_limit must be a positive number of seconds, not {time_limit!r}.")
    return float(time_limit)
