"""`sweep`: `certify` for every combination of some choices, here or on an executor."""

from __future__ import annotations

import itertools
import math
import queue
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import fmpq
from tqdm import tqdm

from .._errors import ModelError, unknown_name
from .._kernel.exact.numbers import positive_integer, to_float
from .._kernel.game.domain import read_domain
from .._kernel.polynomial.templates.registry import _TEMPLATES, SIDES, Template, find_template
from .._kernel.polynomial.templates.statement import MAX_SIZE, read_max_size
from .._model.numbers import exact
from .._model.specs import Specification, exact_model
from .._polynomial.certify import fulfil
from .._polynomial.sos.request import read_flag, read_request
from .._solvers.choice import read_solver
from .table import INTERRUPTED, Row, Table

_ARGUMENTS = ("template", "degree", "alpha", "side", "executor", "domain", "solver", "prove", "max_size", "groups")


def sweep(
    spec: Specification | Iterable[Specification] | Mapping[Any, Specification],
    *,
    template: str | Iterable[str | None] | None = None,
    degree: int | Iterable[int],
    alpha: Any = None,
    side: str | Iterable[str] = "lower",
    executor: Executor | None = None,
    domain: Any = "auto",
    solver: str | None = None,
    prove: bool = True,
    max_size: float = MAX_SIZE,
    groups: Any = None,
    **options: Any,
) -> Table:
    """A table of bounds, with a row for each combination of specification, template, side, degree and α.

    spec: one specification, a list of them, or a dictionary from labels to them.
    template, degree, alpha, side: as in `certify`, but each is one value or any iterable of values. An alpha
        of None is searched for. A template that has no α gets one row, not one for each α.
    executor: any `concurrent.futures.Executor`, which is left running. Without one, the cases run here.
    domain, solver, prove, max_size, groups: as in `certify`, and the same for every case.
    options: other options of the templates. Each goes to the templates that take it.

    A case that fails becomes a row with its `error`. Ctrl-C returns the table so far.

    >>> import sympy as sp, sos_barriers as sb
    >>> from sympy.stats import Uniform
    >>> x = sp.Symbol("x")
    >>> system = sb.System([x], [(Uniform("w", -1, 1) - 0.5) * x])
    >>> spec = sb.Safety(system, initial=sb.point({x: -0.9}), safe=sb.box({x: (-1, 1)}), horizon=50)
    >>> [round(row.bound, 2) for row in sweep(spec, degree=6, alpha=[0.994, 1.002])]
    [0.21, 0.41]
    """
    if executor is not None and not isinstance(executor, Executor):
        raise ModelError(
            "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor() or a Dask "
            f"client's get_executor(), not {executor!r:.80}."
        )
    specs = _read_specs(spec)
    names, sides = _values(template, "template"), [_read_side(s) for s in _values(side, "side")]
    degrees = [positive_integer(value, "degree") for value in _values(degree, "degree")]
    alphas = [_read_alpha(value) for value in _values(alpha, "alpha")]
    pairs = [(label, one, _look_up(name, one)) for label, one in specs.items() for name in names]
    given = _read_options(options, [found for _, _, found in pairs])
    if isinstance(domain, str):
        read_domain(domain, exact_model(pairs[0][1]))
    groups = list(groups) if isinstance(groups, Iterator) else groups
    shared = _Shared(domain, read_solver(solver), read_flag(prove, "prove"), read_max_size(max_size), groups)

    cases = []
    for (label, one, found), s, d in itertools.product(pairs, sides, degrees):
        own = {name: value for name, value in given.items() if name in found.parameters}
        for a in alphas if "alpha" in found.parameters else [None]:
            cases.append(_Case(label, one, found, s, d, a, own, shared))
    return Table(_run(cases, executor))


@dataclass(frozen=True)
class _Shared:
    domain: Any
    solver: str | None
    prove: bool
    max_size: float
    groups: Any


@dataclass(frozen=True)
class _Case:
    """All that a worker needs. It has the template itself, since a worker's registry may lack the name."""

    label: Hashable
    spec: Specification
    template: Template
    side: str
    degree: int
    alpha: fmpq | None
    options: Mapping[str, fmpq]
    shared: _Shared

    def row(self, error: str | None, seconds: float | None = None) -> Row:
        """The case's row, without a bound."""
        alpha = None if self.alpha is None else to_float(self.alpha)
        searched = alpha is None and "alpha" in self.template.parameters
        return Row(
            self.label,
            self.template.name,
            self.side,
            self.degree,
            alpha,
            time=seconds,
            error=error,
            _searched=searched,
        )

    def run(self) -> Row:
        start = time.perf_counter()
        try:
            request = read_request(
                self.spec,
                self.template,
                degree=self.degree,
                side=self.side,
                domain=self.shared.domain,
                options={"alpha": self.alpha, "groups": self.shared.groups, **self.options},
                solver=self.shared.solver,
                max_size=self.shared.max_size,
            )
            certificate = fulfil(request, self.shared.prove)
        except Exception as error:
            # As text, since not every exception survives the way back from a worker.
            return self.row(_describe(error), time.perf_counter() - start)
        return replace(
            self.row(None, time.perf_counter() - start),
            alpha=certificate.alpha,
            bound=certificate.bound,
            beta=certificate.beta,
            gamma=certificate.gamma,
            proven=certificate.proven,
            certificate=certificate,
        )


def _describe(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__


def _run(cases: Sequence[_Case], executor: Executor | None) -> list[Row]:
    rows = [case.row(INTERRUPTED) for case in cases]
    with suppress(KeyboardInterrupt), tqdm(total=len(cases), unit="case", leave=False, disable=None) as bar:
        if executor is None:
            for index, case in enumerate(cases):
                rows[index] = case.run()
                bar.update()
        else:
            _run_on(executor, cases, rows, bar.update)
    return rows


def _run_on(executor: Executor, cases: Sequence[_Case], rows: list[Row], tick: Callable[[], object]) -> None:
    """Fills in `rows`, and keeps what has finished however it is left."""
    futures: dict[Future[Row], int] = {}
    # `as_completed` would wait for ever on a future that `shutdown(cancel_futures=True)` cancels.
    finished: queue.SimpleQueue[Future[Row]] = queue.SimpleQueue()
    try:
        for index, case in enumerate(cases):
            try:
                # The label stays here: it need not pickle, nor equal its copy.
                future = executor.submit(replace(case, label=None).run)
            except Exception as error:
                rows[index] = case.row(_describe(error))
                tick()
                continue
            futures[future] = index
            future.add_done_callback(finished.put)
        waiting = len(futures)
        while waiting:
            # On Windows, a wait with no timeout is deaf to Ctrl-C.
            with suppress(queue.Empty):
                finished.get(timeout=0.2)
                waiting -= 1
                tick()
    finally:
        # From the back, so that a worker that comes free cannot keep starting the next case.
        for future in reversed(futures):
            future.cancel()
        for future, index in futures.items():
            if future.done() and not future.cancelled():
                rows[index] = _outcome(future, cases[index])


def _outcome(future: Future[Row], case: _Case) -> Row:
    error = future.exception()
    return replace(future.result(), label=case.label) if error is None else case.row(_describe(error))


def _values(given: Any, what: str) -> list[Any]:
    """One value or an iterable of them, as a list."""
    if isinstance(given, np.ndarray):
        given = given.ravel()
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]
    if not values:
        raise ModelError(f"{what} is empty. Give at least one value.")
    return values


def _read_specs(spec: Any) -> dict[Hashable, Specification]:
    specs: dict[Hashable, Specification]
    if isinstance(spec, Mapping):
        specs = {label: spec[label] for label in _values(spec, "spec")}
    elif isinstance(spec, Iterable):
        specs = dict(enumerate(_values(spec, "spec")))
    else:
        specs = {None: spec}
    for one in specs.values():
        exact_model(one)
    return specs


def _read_side(side: object) -> str:
    if not isinstance(side, str) or side not in SIDES:
        raise unknown_name("side", side, SIDES)
    return str(side)


def _read_alpha(alpha: object) -> fmpq | None:
    # `numpy.arange` makes 1.0000000000000002 of 1, and ssbc would refuse that.
    if isinstance(alpha, float) and math.isclose(short := float(f"{alpha:.10g}"), alpha, rel_tol=1e-13):
        alpha = short
    return None if alpha is None else exact(alpha, "alpha")


def _look_up(name: object, spec: Specification) -> Template:
    """The template, whether or not it fits. One that suits only some cases fails only the others."""
    if name is None:
        return find_template(None, exact_model(spec), "lower")
    if not isinstance(name, str) or name not in _TEMPLATES:
        raise unknown_name("template", name, _TEMPLATES)
    return _TEMPLATES[name]


def _read_options(options: Mapping[str, object], found: Iterable[Template]) -> dict[str, fmpq]:
    known = {name for template in found for name in template.parameters}
    for name in sorted(set(options) - known):
        raise unknown_name("option", name, {*known, *_ARGUMENTS})
    return {name: exact(value, name) for name, value in options.items() if value is not None}
