"""Which DFAs can read a path in continuous time, where it may cross an edge infinitely often in an instant.

docs/continuous-proofs.md shows that these rules give a path one run, with finitely many switches of location.
"""

from __future__ import annotations

import graphlib
import itertools

from ..._errors import ModelError
from ..deadline import heed
from .automaton import Automaton

_MAX_LOCATIONS = 64


def check_switching(automaton: Automaton) -> None:
    """Raises a `ModelError` unless the automaton is such a one."""
    after = automaton.after
    live = [q for q in range(len(after)) if not automaton.is_decided(q)]
    if len(live) > _MAX_LOCATIONS:
        raise _refusal(f"its automaton has more than {_MAX_LOCATIONS} locations")
    # With no window, reading a state twice is the same as reading it once.
    assert all(after[to][letter] == to for row in after for letter, to in enumerate(row))
    try:
        graphlib.TopologicalSorter({q: set(row) - {q} for q, row in enumerate(after)}).prepare()
    except graphlib.CycleError:
        raise _refusal(
            "it can go back to an earlier stage of its task, as an eventually inside an always does"
        ) from None
    if set(after[0]) & set(live) and 0 not in after[0]:
        raise _refusal("its task is chosen by the state at time 0 alone, which is better said with initial=")
    for pair in itertools.combinations(live, 2):
        letters = [k for k in range(len(automaton.letters)) if all(after[q][k] == q for q in pair)]
        if set.intersection(*(_leading_to(q, automaton, letters) for q in pair)):
            raise _refusal("what is left of its task can depend on which of two sets was met first")


def _leading_to(location: int, automaton: Automaton, letters: list[int]) -> set[int]:
    """The locations from which some word of these letters leads to this one."""
    heed()
    found = {location}
    while more := {q for q, row in enumerate(automaton.after) if any(row[k] in found for k in letters)} - found:
        found |= more
    return found


def _refusal(reason: str) -> ModelError:
    return ModelError(
        f"No barrier for an SDE serves this formula: {reason}. A path may cross an edge infinitely often in an "
        "instant. Join with & and | parts such as always(S), until(S, G) and eventually(A & eventually(B))."
    )
