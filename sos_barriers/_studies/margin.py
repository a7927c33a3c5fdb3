"""`largest`: the greatest number, such as a noise level or a width, at which a specification is proven."""

from __future__ import annotations

import html
import numbers
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from flint import fmpq
from tqdm import tqdm

from .._errors import ModelError
from .._kernel.deadline import at_most
from .._kernel.exact.numbers import to_float
from .._model.numbers import exact
from .._model.specs import Specification
from .._results.certificate import Certificate
from .._results.sentences import claim
from .._search.answer import read_probability, read_time_limit, run_on_time
from .._search.search import Search
from .bisection import Bisection, Outcome

# Each number first gets this share of the time limit, and that grows by this factor whenever the bisection stalls.
_FIRST_SHARE, _GROWTH = 1 / 30, 3


@dataclass(frozen=True, repr=False)
class Margin:
    """What `largest` returns. It says nothing of any number but `value` and `limit`, either of which may be None.

    `certificate` proves the threshold for `build(value)`, and `limit_certificate` proves that `build(limit)` violates
    it. `interrupted` says whether Ctrl-C ended the search.
    """

    threshold: float
    value: float | None
    certificate: Certificate | None
    limit: float | None
    limit_certificate: Certificate | None
    interrupted: bool
    _remarks: tuple[str, ...]

    def _sentences(self) -> list[str]:
        lines = [f"No number was found at which the threshold {self.threshold} is proven."]
        if self.certificate:
            lines = [f"The largest number found at which the threshold {self.threshold} is proven is {self.value}."]
        found = [(self.value, self.certificate), (self.limit, self.limit_certificate)]
        lines += [f"Proven at {number}: {claim(c.spec, c._checked)}." for number, c in found if c]
        notes = dict.fromkeys(f"Assumes: {note}" for _, c in found if c for note in c.assumptions)
        return [*lines, "Nothing is claimed of any other number.", *self._remarks, *notes]

    def __repr__(self) -> str:
        return "\n".join(self._sentences())

    def _repr_html_(self) -> str:
        first, *rest = map(html.escape, self._sentences())
        return f"<p>{'<br>'.join([f'<strong>{first}</strong>', *rest])}</p>"


def largest(build: Callable[[Any], Specification], threshold: Any, *, between: Any, time_limit: float = 60) -> Margin:
    """The largest number found for which `build(number)` is proven to hold with probability at least `threshold`.

    build: a function from a number to a specification. It gets short decimals, as floats, or as ints if they are whole
        and both ends are ints. A number for which it raises a `ModelError` is passed over. If the system has inputs,
        the certificate has the controller.
    between: the ends (lo, hi) of the numbers to try. The search takes larger ones to be harder, but proves each alone.
    time_limit: in seconds. It returns within 1.1 times this, plus a second, unless `build` itself is slow.

    The result has `value` with its `certificate`, and `limit`, the least number that is proven to violate the
    threshold. Each may be None. Ctrl-C gives a warning and the best so far.

    >>> import sympy as sp, sos_barriers as sb
    >>> from sympy.stats import Normal
    >>> x = sp.Symbol("x")
    >>> walk = sb.System([x], [x + Normal("w", 0, 0.2)])
    >>> def staying(steps):
    ...     return sb.Safety(walk, initial=sb.point({x: 0}), safe=abs(x) <= 1, horizon=steps)
    >>> margin = largest(staying, 0.9, between=(1, 20))
    >>> margin.value, margin.limit
    (7, 8)
    """
    if not callable(build):
        raise ModelError(f"build must be a function from a number to a specification, not {build!r:.80}.")
    if (goal := read_probability(threshold, "threshold")) is None:
        raise ModelError("largest needs a threshold, a probability such as 0.95.")
    seconds, bisection = read_time_limit(time_limit), Bisection(*_read_ends(between))
    trials = _Trials(build, goal, bisection, all(isinstance(end, numbers.Integral) for end in between))
    try:
        with tqdm(disable=None, leave=False, bar_format="{desc} [{elapsed}]") as bar:
            trials.run(seconds, bar.set_description_str)
    except KeyboardInterrupt:
        warnings.warn("largest was interrupted, so its value is only the best so far.", stacklevel=2)
        return trials.result(interrupted=True)
    if trials.refusals and len(trials.refusals) == len(bisection.outcomes):
        number, error = list(trials.refusals.items())[min(1, len(trials.refusals) - 1)]  # The first is for an end.
        raise ModelError(f"No number that was tried gives a model. For {trials.shown(number)}: {error}") from error
    return trials.result(interrupted=False)


def _read_ends(between: Any) -> tuple[fmpq, fmpq]:
    if not isinstance(between, tuple | list | np.ndarray) or np.shape(np.array(between, dtype=object)) != (2,):
        raise ModelError(f"between must be a pair (lo, hi), not {between!r:.80}.")
    lo, hi = (exact(to_float(exact(end, "An end of between")), "An end of between") for end in between)
    if lo >= hi:
        raise ModelError(f"between needs lo < hi, not {between!r}. Give the low end first.")
    return lo, hi


@dataclass
class _Trials:
    """The search of `verify` or `synthesize` at each number that the bisection asks for."""

    build: Callable[[Any], Specification]
    threshold: fmpq
    bisection: Bisection
    gives_ints: bool
    # Only those for the best value and the best limit are kept, since a grid's may be large.
    best: dict[Outcome, tuple[fmpq, Certificate]] = field(default_factory=dict)
    refusals: dict[fmpq, Exception] = field(default_factory=dict)

    def shown(self, number: fmpq) -> float:
        return int(number) if self.gives_ints and number.q == 1 else to_float(number)

    def run(self, seconds: float, report: Callable[[str], object]) -> None:
        bisection, deadline = self.bisection, time.monotonic() + seconds
        share = max(_FIRST_SHARE * seconds, min(seconds / 4, 1))
        while (left := deadline - time.monotonic()) > 0:
            if (number := bisection.next_number()) is None:
                if share >= left or not bisection.next_round():
                    return
                share *= _GROWTH
                continue
            progress = partial(self._show_progress, report, number)
            progress("building its model")
            bisection.outcomes[number] = self._outcome(number, share, deadline, progress)

    def _show_progress(self, report: Callable[[str], object], number: fmpq, step: str) -> None:
        value, limit = ("none" if n is None else self.shown(n) for n in (self.bisection.value, self.bisection.limit))
        report(f"largest: value {value}, limit {limit}; at {self.shown(number)}: {step}")

    def _outcome(self, number: fmpq, seconds: float, deadline: float, report: Callable[[str], object]) -> Outcome:
        # SymPy's own errors at an end, such as for a deviation of 0, say no more than that the end is not meant.
        tolerated = (ValueError, ArithmeticError) if number in (self.bisection.lo, self.bisection.hi) else (ModelError,)
        built = []
        try:
            with at_most(deadline - time.monotonic()):
                built.append(self.build(self.shown(number)))
        except tolerated as error:
            self.refusals[number] = error
            return "refused"
        if built and not isinstance(built[0], Specification):
            raise ModelError(
                f"build must return a specification, but for {self.shown(number)} it gave {built[0]!r:.80}."
            )
        if not built or (left := deadline - time.monotonic()) <= 0:
            return "unknown"
        try:
            search = Search(built[0], self.threshold, left if left < 1.5 * seconds else seconds, None)
            search.portfolio.report = report
            try:
                run_on_time(search)
            finally:
                if (verdict := search.portfolio.verdict) != "unknown":
                    self.best[verdict] = number, search.certificate("lower" if verdict == "holds" else "upper")
        except ModelError as error:
            self.refusals[number] = error
            return "refused"
        return verdict

    def result(self, interrupted: bool) -> Margin:
        (value, certificate), (limit, refutation) = (
            (self.shown(found[0]), found[1]) if (found := self.best.get(outcome)) else (None, None)
            for outcome in ("holds", "violated")
        )
        remarks = ["The search was interrupted."] * interrupted
        if undecided := self.bisection.undecided:
            remarks.append(f"At {self.shown(undecided[0])} there was no verdict in the time that it had.")
        elif value is None and self.refusals:
            number, error = next(iter(self.refusals.items()))
            remarks.append(f"Some numbers give no model, such as {self.shown(number)}: {error}")
        return Margin(to_float(self.threshold), value, certificate, limit, refutation, interrupted, tuple(remarks))
