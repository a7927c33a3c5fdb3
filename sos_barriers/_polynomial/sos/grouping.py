"""The `groups` argument: lists of states, or a size from which to make them. The checker takes any."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from ..._errors import ModelError
from ..._kernel.exact.numbers import positive_integer
from ..._kernel.game.game import Game
from ..._kernel.game.groups import conjuncts, safe_set, states_named

Groups = tuple[tuple[int, ...], ...]


def read_groups(groups: Any, game: Game) -> Groups:
    """The groups, ordered so that coupled ones are near each other, which keeps the solver's matrices banded."""
    safe = safe_set(game)
    dynamics = game.dynamics
    reads = {k: sorted(j for j in dynamics.drivers(k) if j < dynamics.count) for k in range(dynamics.count)}
    if isinstance(groups, numbers.Number):
        # A group for a parameter would be coupled to all that read it. Left out, it counts as a disturbance.
        named = states_named(safe)
        moving = [k for k in game.relevant_states if k < dynamics.first_parameter or k in named]
        states = range(dynamics.count) if dynamics.is_continuous else moving
        units = _connected(states, [sorted(states_named(part)) for part in conjuncts(safe)])
        reads = {k: [j for j in own if j in moving or j < dynamics.first_parameter] for k, own in reads.items()}
        found = _grown(units, reads, positive_integer(groups, "groups")) or [(0,)]
    else:
        found = _listed(groups, list(dynamics.states))
    owners = {index: number for number, group in enumerate(found) for index in group[:1]}
    owners = {index: number for number, group in enumerate(found) for index in group} | owners
    links = [(g, owners[j]) for g, group in enumerate(found) for k in group for j in reads[k] if j in owners]
    return tuple(found[g] for g in reverse_cuthill_mckee(_graph(links, len(found))))


def _listed(groups: Any, names: Sequence[str]) -> list[tuple[int, ...]]:
    places = {name: place for place, name in enumerate(names)}
    shape = f"Give a number of states, or lists of them such as [[{names[0]}], [{names[-1]}]]."
    lists = list(groups) if _is_list(groups) else []
    if not lists or not all(map(_is_list, lists)):
        raise ModelError(f"groups is {groups!r:.80}. {shape}")
    found = [[getattr(x, "name", x) for x in group] for group in lists]
    for name in (name for group in found for name in group if not isinstance(name, str) or name not in places):
        raise ModelError(f"groups names {name!r:.60}, which is not a state. {shape}")
    return [tuple(places[name] for name in group) for group in found]


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _graph(links: Sequence[tuple[int, int]], count: int) -> sparse.csr_matrix:
    rows, columns = np.reshape(np.array(links, dtype=np.intp), (-1, 2)).T
    return sparse.csr_matrix((np.ones(len(links)), (rows, columns)), shape=(count, count))


def _connected(states: Sequence[int], together: Sequence[Sequence[int]]) -> list[list[int]]:
    """The states in the smallest sets that keep each list together."""
    links = [(some[0], index) for some in together for index in some]
    labels = connected_components(_graph(links, max(states, default=0) + 1), directed=False)[1]
    units: dict[int, list[int]] = {}
    for index in states:
        units.setdefault(labels[index], []).append(index)
    return list(units.values())


def _grown(units: list[list[int]], reads: dict[int, list[int]], size: int) -> list[tuple[int, ...]]:
    """A group for each unit, with the units that it reads, or that read it, while they fit.

    These overlap. That costs more conditions than a partition, but of the same size, and about halves a risk.
    """
    if (largest := max(map(len, units), default=0)) > size:
        raise ModelError(
            f"The safe set has conditions that tie {largest} states together, so it is no product of sets of {size}. "
            "Raise groups, list groups that overlap, or use a box for the safe set."
        )
    homes = {index: unit for unit in units for index in unit}
    near = {index: sorted(reads[index], key=lambda other: (other - index) % len(reads)) for index in homes}
    for index in homes:
        for other in reads[index]:
            near[other].append(index)
    groups: dict[frozenset[int], tuple[int, ...]] = {}
    for unit in units:
        group, waiting = list[int](), unit[:1]
        for index in waiting:
            if index not in group and len(group) + len(homes[index]) <= size:
                group += homes[index]
                waiting += [other for member in homes[index] for other in near[member][: 2 * size]]
        groups.setdefault(frozenset(group), tuple(group))
    return list(groups.values())
