"""`sweep`: a bound for every combination of some choices."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from .._errors import ModelError, unknown_name
from .._families.family import FAMILIES
from .._families.variants import Choices, Variant
from .._kernel.polynomial.templates.registry import SIDES
from .._kernel.polynomial.templates.statement import MAX_SIZE
from .._model.specs import Specification, unguarded_model
from .._results.certificate import Certificate
from .._search.verify import verify
from .running import Job, run_jobs
from .table import Table

_VERIFY_OPTIONS = frozenset(inspect.signature(verify).parameters) - {"spec"}


def sweep(
    spec: Specification | Iterable[Specification] | Mapping[Any, Specification],
    *,
    method: str | Iterable[str] = "polynomial",
    template: str | Iterable[str | None] | None = None,
    degree: int | Iterable[int] | None = None,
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
    """A table of bounds, with a row for each combination of specification, method, template, side, degree and α.

    spec: one specification, a list of them, or a dictionary from labels to them.
    method: "polynomial" for `certify`, "grid" for `certify_on_grid`, "linear" for `certify_linear` or "verify", or
        several of them.
    side: "lower", "upper" or both.
    template, degree, alpha: for "polynomial", as in `certify`, but each is one value or any iterable of values. An
        alpha of None is searched for. A template that has no α gets one row, not one for each α.
    executor: any `concurrent.futures.Executor`, which is left running. Without one, the cases run here.
    domain, solver, prove, max_size, groups: as in `certify`, and the same for every case.
    options: those of the templates and the methods, such as `cells` or `time_limit`. Each goes to those that take it.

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
    if isinstance(method, numbers.Number | sp.Expr | fmpq):  # The option of a template that has one of this name.
        method, options = "polynomial", options | {"method": method}
    methods = {name: family.variants for name, family in FAMILIES.items()} | {"verify": _verify_variants}
    names = [_read_name(name, "method", methods) for name in _values(method, "method")]
    lists = {"template": template, "degree": degree, "alpha": alpha}
    groups = list(groups) if isinstance(groups, Iterator) else groups
    arguments: dict[str, Any] = {name: _values(values, name) for name, values in lists.items()}
    arguments |= {"domain": domain, "solver": solver, "prove": prove, "max_size": max_size, "groups": groups}
    choices = Choices([_read_name(one, "side", SIDES) for one in _values(side, "side")], arguments, options)
    jobs = [
        Job(label, name, variant)
        for label, one in _read_specs(spec).items()
        for name in names
        for variant in methods[name](one, choices)
    ]
    known = {name for job in jobs for name in job.variant.options}
    for name in sorted(set(options) - known):
        raise unknown_name("option", name, {*known, *arguments, "method", "side", "executor"})
    return Table(run_jobs(jobs, executor))


def _verify_variants(spec: Specification, choices: Choices) -> list[Variant]:
    """One call gives both sides."""
    own = {name: value for name, value in choices.options.items() if name in _VERIFY_OPTIONS}
    return [Variant(partial(_verified, spec, choices.sides, own), tuple(choices.sides), _VERIFY_OPTIONS)]


def _verified(spec: Specification, sides: Sequence[str], options: Mapping[str, Any]) -> list[Certificate]:
    result = verify(spec, **options)
    if getattr(result, "interrupted", False):
        raise KeyboardInterrupt
    return [result.lower_certificate if side == "lower" else result.upper_certificate for side in sides]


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
        unguarded_model(one)
    return specs


def _read_name(name: object, what: str, known: Collection[str]) -> str:
    if not isinstance(name, str) or name not in known:
        raise unknown_name(what, name, known)
    return str(name)
