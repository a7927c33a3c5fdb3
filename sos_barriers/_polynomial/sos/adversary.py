"""A bad disturbance, fixed for an upper bound. Any legal one is sound, and the checker sees that it is legal."""

from __future__ import annotations

from functools import lru_cache

import sympy as sp

from ..._estimates.adversary import bad_disturbance
from ..._kernel.exact.intervals import Interval
from ..._kernel.exact.sets import AllOf, Set
from ..._kernel.game.splitting import Adversary
from ..._kernel.model.chosen import InputOrDisturbance
from ..._kernel.model.model import Model
from ..._model.numbers import exact
from ..._model.written import written
from ..templates import read_exact_set


@lru_cache(maxsize=16)
def adversary_for(model: Model) -> Adversary:
    policies = bad_disturbance(model)
    return tuple(_decisions(policies[d.symbol], d, model) for d in written(model.dynamics).disturbances)


def _decisions(policy: sp.Expr, d: InputOrDisturbance, model: Model) -> tuple[tuple[Set, Interval], ...]:
    *branches, (last, _) = policy.args if isinstance(policy, sp.Piecewise) else [(policy, sp.true)]
    guards = [read_exact_set(guard, model, "A guard") for _, guard in branches]
    values = [_nearest_legal(value, d) for value in (*(value for value, _ in branches), last)]
    return tuple(zip([*guards, AllOf()], values, strict=True))


def _nearest_legal(value: sp.Expr, d: InputOrDisturbance) -> Interval:
    number = exact(value, "A disturbance")
    if not d.finite and d.inner.holds(Interval(number, number)):
        return Interval(number, number)
    return min(d.enclosures, key=lambda enclosure: abs(enclosure.centre - number))
