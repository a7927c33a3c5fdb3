"""The game of a formula against the formula's definition, on every short word."""

import itertools
import math

import pytest
import sympy as sp
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

import sos_barriers as sb
from sos_barriers._kernel.exact.sets import contains
from sos_barriers._kernel.game.game import game_of
from sos_barriers._kernel.model.formulas import Formula
from sos_barriers._model.specs import exact_model

x = sp.Symbol("x")
# The sets overlap, nest and exclude one another. Each state below is in a different combination of them.
SETS = {x >= 1: {1, 2, 3}, x >= 3: {3}, x <= 1: {0, 1}}
STATES = (0, 1, 2, 3)

windows = st.none() | st.integers(0, 3) | st.builds(lambda a, b: (a, a + b), st.integers(0, 3), st.integers(0, 2))
formulas = st.recursive(
    st.sampled_from(list(SETS)),
    lambda parts: st.one_of(
        st.builds(sb.always, parts, windows),
        st.builds(sb.eventually, parts, windows),
        st.builds(sb.until, parts, parts, windows),
        st.builds(lambda name, a, b: Formula(name, (a, b)), st.sampled_from(["and", "or"]), parts, parts),
        parts.map(lambda part: Formula("not", (part,))),
    ),
    min_leaves=2,
    max_leaves=5,
)


def holds(formula, word, now=0):
    if not isinstance(formula, Formula):
        return word[now] in SETS[formula]
    *before, last = formula.operands
    times = range(now + formula.first, len(word) if formula.last is None else min(now + formula.last + 1, len(word)))
    match formula.operator:
        case "not":
            return not holds(last, word, now)
        case "and" | "or":
            return (all if formula.operator == "and" else any)(holds(p, word, now) for p in formula.operands)
        case "always":
            return all(holds(last, word, t) for t in times)
    return any(holds(last, word, t) and all(holds(a, word, s) for a in before for s in range(now, t)) for t in times)


def game(formula, horizon):
    return game_of(exact_model(sb.Temporal(sb.System(x, x), initial=sp.true, formula=formula, horizon=horizon)))


def played(game, word):
    """Whether the specification holds of the word, and whether the run stopped."""
    location = 0
    for time, state in enumerate(word):
        assert location in game.locations_at(time)
        (move,) = (move for move in game.moves[location] if contains(move.where, [fmpq(state)]))
        if move.to is None:
            return move.value != game.event_is_failure, True
        location = move.to
    return game.finals[location] != game.event_is_failure, False


@settings(max_examples=300)
@given(formulas, st.integers(1, 4))
def test_the_game_has_the_direct_meaning_on_every_word(formula, horizon):
    compiled = game(formula, horizon)
    for word in itertools.product(STATES, repeat=horizon + 1):
        assert played(compiled, word)[0] == holds(formula, word), word


def unending(formula, stem, loop, now=0):
    """The meaning on the word stem, loop, loop, …, where a time past the stem is as good as one a loop earlier."""
    now = now if now < len(stem) else len(stem) + (now - len(stem)) % len(loop)
    if not isinstance(formula, Formula):
        return (stem + loop)[now] in SETS[formula]
    *before, last = formula.operands
    reach = formula.first + len(stem + loop) if formula.last is None else formula.last
    times = range(now + formula.first, now + reach + 1)
    at = lambda part, time: unending(part, stem, loop, time)  # noqa: E731
    match formula.operator:
        case "not":
            return not at(last, now)
        case "and" | "or":
            return (all if formula.operator == "and" else any)(at(part, now) for part in formula.operands)
        case "always":
            return all(at(last, t) for t in times)
    return any(at(last, t) and all(at(a, s) for a in before for s in range(now, t)) for t in times)


@settings(max_examples=150)
@given(formulas)
def test_for_ever_the_event_is_a_stop_of_value_one(formula):
    try:
        compiled = game(formula, math.inf)
    except sb.ModelError as error:
        assert "both an always and an eventually" in str(error)
        return
    assert not any(compiled.finals)
    for stem, loop in itertools.product(itertools.product(STATES, repeat=2), [(0,), (2,), (3,), (0, 3), (1, 2)]):
        word = stem + loop * (len(compiled.moves) + 1)
        assert played(compiled, word)[0] == unending(formula, stem, loop), (stem, loop)


A, B = x >= 1, x >= 3


@pytest.mark.parametrize(
    ("formula", "locations"),
    [
        (sb.always(A), 1),
        (sb.until(A, A & B), 1),
        (~sb.eventually(~A) & sb.always(sb.always(A)), 1),
        (sb.always(A) & sb.eventually(B), 2),
        (sb.always(A | sb.eventually(A, within=40)), 41),
        (sb.always(~B | sb.eventually(~A, within=40)), 41),
        (sb.eventually(A, within=10**9), 1),
        (sb.always(B) & sb.always(A), 1),
        (sb.eventually(B) | sb.eventually(A), 1),
    ],
    ids=str,
)
def test_the_automaton_is_small(formula, locations):
    assert len(game(formula, 100).moves) == locations


def test_only_what_the_horizon_can_reach_is_built():
    assert len(game(sb.eventually(A, within=(10**6, 10**7)) | sb.always(B), 5).moves) <= 7


@pytest.mark.parametrize(
    "formula",
    [sb.always(~A | sb.eventually(B, within=(30, 30))), sb.eventually(A, within=5000)],
    ids=["a memory of 30 bits", "a long counter"],
)
def test_an_automaton_that_is_too_large_is_refused(formula):
    with pytest.raises(sb.ModelError, match=r"formula is too large.*Shorten its windows"):
        game(formula, 10_000)
