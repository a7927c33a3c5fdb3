"""Compares an exact random start with the entries that it was read from."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy.stats.rv import RandomSymbol

from ..._kernel.distributions.base import Distribution
from ..._kernel.model.random_start import RandomStart
from ..noise.cross_check import check_reading
from ..noise.from_scipy import is_from_scipy
from .reference import number
from .sets import misread
from .steps import may_hold


def check_start(
    entries: Sequence[tuple[tuple[sp.Symbol, ...], Any]], start: RandomStart, states: Sequence[sp.Symbol]
) -> None:
    """Raises a `ModelError` unless each state has the number or the distribution that it was given."""
    pairs = zip(start.indices, start.sources, strict=True)
    exact = {tuple(states[k] for k in own): source.distribution for own, source in pairs}
    if exact.keys() != {key for key, _ in entries}:
        raise misread("The random start", "its exact form draws other states together")
    for key, given in entries:
        what, read = f"The start of {', '.join(map(str, key))}", exact[key]
        if isinstance(given, Distribution):
            if given != read:
                raise misread(what, f"it is {given}, but its exact form is {read}")
        elif is_from_scipy(given) or (isinstance(given, sp.Basic) and given.has(RandomSymbol)):
            check_reading(given, read, what)
        elif not all(side.bounded and may_hold(side, number(given)) for (side,) in read.support()):
            raise misread(what, f"it is {given}, but its exact form is {read}")
