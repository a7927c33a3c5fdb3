"""`distribution`: a random start, as users write it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy.stats.rv import RandomSymbol

from .._errors import ModelError
from .._kernel.distributions.base import Distribution
from .._kernel.model.expectation import Source
from .._kernel.model.random_start import RandomStart, random_start
from .base import SystemBase
from .noise import Discrete, as_distribution, as_public
from .noise.discrete import derived_table
from .noise.from_scipy import is_from_scipy
from .numbers import symbolic, without_floats
from .sets import refuse_strangers


@dataclass(frozen=True, eq=False, repr=False)
class StartDistribution:
    """What `distribution` returns. Each entry has some states, what the user gave for them, and its exact form."""

    _entries: tuple[tuple[tuple[sp.Symbol, ...], Any, Distribution], ...]

    def _fixing(self, values: Mapping[sp.Symbol, Any]) -> StartDistribution:
        """The same start, with these parameters at these numbers."""
        return StartDistribution((*self._entries, *(_read_entry(*pair) for pair in values.items())))

    def __repr__(self) -> str:
        pairs = (
            f"{xs[0] if len(xs) == 1 else xs}: {given if _is_number(given) else exact}"
            for xs, given, exact in self._entries
        )
        return f"distribution({{{', '.join(pairs)}}})"


def distribution(starts: Mapping[Any, Any]) -> StartDistribution:
    """A random start, for `initial=`. The probability of a specification is then its average over the start.

    Each state maps to a number, or to any distribution that noise may have. A tuple of states maps to a joint one.
    Different entries are independent of each other and of the noise.

    >>> from sympy.stats import Normal
    >>> x, y = sp.symbols("x y")
    >>> distribution({x: Normal("x0", 0, 0.3), y: 0.5})
    distribution({x: normal(...), y: 0.5})
    """
    if not isinstance(starts, Mapping) or not starts:
        raise ModelError(
            f"distribution takes a dictionary from states to distributions or numbers, not {starts!r:.80}."
        )
    owners: dict[sp.Basic, Any] = {}
    for key, given in starts.items():
        for rv in _random_variables(given):
            if owners.setdefault(rv, key) != key:
                raise ModelError(
                    f"The random variable {rv} gives the start of both {owners[rv]} and {key}, and entries are "
                    "independent. Give each a variable of its own, or the tuple of them a joint distribution."
                )
    return StartDistribution(tuple(_read_entry(*pair) for pair in starts.items()))


def _read_entry(key: Any, given: Any) -> tuple[tuple[sp.Symbol, ...], Any, Distribution]:
    states = tuple(key) if isinstance(key, tuple | sp.Tuple | sp.ImmutableMatrix) else (key,)
    if not states or not all(isinstance(x, sp.Symbol) for x in states):
        raise ModelError(f"A key of distribution must be a state's SymPy symbol or a tuple of them, not {key!r:.80}.")
    what = f"The start of {key}"
    if isinstance(given, tuple | list | set | frozenset):
        raise ModelError(
            f"{what} is {given!r:.60}, which is neither a number nor a distribution. For a range give "
            "sympy.stats.Uniform, and for a few values Discrete. For the worst start in a range, give box as initial."
        )
    exact = derived_table([symbolic(given, what)]) if _is_number(given) else as_distribution(given, what)
    if exact.dimension != len(states):
        raise ModelError(
            f"{what} has {exact.dimension} components for {len(states)} states. Give one state for each component, "
            "and a separate entry for each independent variable."
        )
    names = [x.name for x in states]
    if isinstance(exact, Discrete) and any(a != b and a in names for a, b in zip(exact.labels, names, strict=False)):
        raise ModelError(f"{what} has the columns {exact.labels}. Put them in the order of the states.")
    return states, given, exact


def _is_number(given: Any) -> bool:
    return not (isinstance(given, Distribution) or _random_variables(given) or is_from_scipy(given))


def _random_variables(given: Any) -> set[sp.Basic]:
    return without_floats(given).atoms(RandomSymbol) if isinstance(given, sp.Basic) else set()


def read_start(start: StartDistribution, system: SystemBase) -> RandomStart:
    noise = system._random_variables
    for states, given, _ in start._entries:
        refuse_strangers(sp.Tuple(*states), system._written.states, "The random start", "is not a state")
        for rv in _random_variables(given) & noise:
            raise ModelError(
                f"The random variable {rv} gives the start and is also noise, which is drawn afresh at each step. "
                "Give the start a variable with a name of its own."
            )
    return random_start([Source(tuple(x.name for x in xs), exact) for xs, _, exact in start._entries], system._exact)


def written_start(start: RandomStart, states: tuple[sp.Symbol, ...]) -> StartDistribution:
    """A start from a file, as users read it."""
    pairs = ((own, as_public(s.distribution)) for own, s in zip(start.indices, start.sources, strict=True))
    return StartDistribution(tuple((tuple(states[k] for k in own), exact, exact) for own, exact in pairs))
