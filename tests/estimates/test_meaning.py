"""Formulas read off runs, and by dynamic programming, against their definition and against known values."""

import itertools
import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy.stats import Normal, Uniform

import sos_barriers as sb
from sos_barriers import always, eventually, until
from sos_barriers._estimates.ltl_progression import WON, stages_of
from sos_barriers._estimates.ltl_semantics import History, decided_at_once, leaves_of
from sos_barriers._kernel.exact.sets import contains
from sos_barriers._kernel.model.formulas import Formula
from sos_barriers._model.specs import exact_model

x, w = sp.symbols("x w")
WALK = sb.System(x, x + w, {w: sb.Discrete([-1, 1])})
windows = st.sampled_from([None, 0, 1, 2, 3, 9, (1, 1), (1, 3), (2, 4), (2, math.inf), (7, 8)])


def combined(parts):
    return st.one_of(
        st.builds(always, parts, windows),
        st.builds(eventually, parts, windows),
        st.builds(until, parts, parts, windows),
        st.builds(lambda name, a, b: Formula(name, (a, b)), st.sampled_from(["and", "or"]), parts, parts),
        parts.map(lambda part: Formula("not", (part,))),
    )


def holds(f, word, t=0):
    """The definition, word for word."""
    if not isinstance(f, Formula):
        return contains(f, [word[t]])
    if f.operator in ("and", "or", "not"):
        parts = [holds(part, word, t) for part in f.operands]
        return {"and": all(parts), "or": any(parts), "not": not parts[0]}[f.operator]
    times = range(t + f.first, len(word) if f.last is None else min(t + f.last + 1, len(word)))
    if f.operator == "until":
        a, b = f.operands
        return any(holds(b, word, s) and all(holds(a, word, r) for r in range(t, s)) for s in times)
    return (all if f.operator == "always" else any)(holds(f.operands[0], word, s) for s in times)


@settings(max_examples=120)
@given(st.recursive(st.sampled_from([x > 0, x < 2, sp.Eq(x, 1)]), combined, max_leaves=4), st.integers(1, 4))
def test_every_short_word(formula, horizon):
    model = exact_model(sb.Temporal(WALK, formula=formula, horizon=horizon))
    words = list(itertools.product(range(3), repeat=horizon + 1))
    truth = np.array([holds(model.formula, word) for word in words])
    history, stages, stage = History(model, len(words)), stages_of(model), np.zeros(len(words), dtype=int)
    undecided = np.zeros(len(words), dtype=int)
    for states in zip(*words, strict=True):
        marks = [np.array([contains(leaf, [k]) for k in range(3)])[list(states)] for leaf in leaves_of(model)]
        history.add(np.arange(len(words)), marks)
        sure, possible = history.verdicts(horizon)
        assert (sure <= truth).all() and (truth <= possible).all()
        undecided += sure != possible
        stage = np.where(stage < 0, stage, stages.after[np.maximum(stage, 0), stages.sort_of(marks)])
    assert (sure == truth).all() and (possible == truth).all()
    assert (history.lengths(horizon) <= undecided + 1).all()
    assert (history.verdicts(horizon, history.lengths(horizon))[0] == truth).all()
    assert (np.where(stage < 0, stage == WON, stages.finals[np.maximum(stage, 0)]) == truth).all()
    for tree, value in zip(decided_at_once(model), (True, False), strict=True):
        assert all(found == value for word, found in zip(words, truth, strict=True) if contains(tree, word[:1]))


@pytest.mark.parametrize(
    ("system", "start", "formula", "horizon", "truth"),
    [
        (sb.System(x, x + 1), 0, always(x <= 5) & eventually(x >= 1), 1, 1),
        (WALK, 0, until(x >= -0.5, x >= 0.5, within=(2, 3)), 4, 3 / 8),
        (WALK, 0, always((x < 0.5) | eventually(x < 0.5, within=2)), 5, 15 / 32),
        (sb.System(x, Uniform("w", 0, 1)), 0.45, eventually(x <= 0.3) | always((x >= 0.2) & (x <= 0.6)), 3, 0.684),
        (WALK, 0, x >= 0, 3, 1),
    ],
)
def test_known_probabilities(system, start, formula, horizon, truth):
    spec = sb.Temporal(system, initial=sb.point({x: start}), formula=formula, horizon=horizon)
    lo, hi = sb.simulate(spec, runs=40_000, confidence=0.9999).interval
    assert lo <= truth <= hi
    assert sb.dynamic_programming(spec, points=101).probability == pytest.approx(truth, abs=1e-6)


def test_an_errand():
    room = abs(x) <= 1.5
    formula = until(room, (x >= 0.3) & until(room, room & (x <= -0.3)))
    spec = sb.Temporal(sb.System(x, x / 2 + Uniform("w", -0.7, 0.7)), initial=sp.Eq(x, 0), formula=formula, horizon=15)
    result = sb.dynamic_programming(spec, points=301)
    lo, hi = sb.simulate(spec, confidence=0.9999).interval
    assert lo < result.probability < hi and result.probability == pytest.approx(0.808, abs=1e-3)


def test_trajectories_end_where_the_formula_is_decided():
    spec = sb.Temporal(WALK, initial=sp.Eq(x, 0), formula=always(x > -4) & eventually(x > 0, within=30), horizon=60)
    result = sb.simulate(spec, runs=500, trajectories=True)
    paths = result.trajectories[:, :, 0]
    late = ~(paths[:, :31] > 0).any(axis=1)[:, None] & (np.arange(60) >= 30)
    np.testing.assert_array_equal(np.isnan(paths[:, 1:]), ~(paths[:, :-1] > -4) | late)
    assert result.probability == np.mean(paths[:, -1] > -4) == sb.simulate(spec, runs=500).probability


def test_decided_runs_stop_and_may_then_be_undefined():
    system = sb.System(x, x - 1 + sp.sqrt(x) / 1000)
    assert sb.simulate(sb.Temporal(system, formula=always(x >= 0), horizon=10**9), start=20, runs=9).probability == 0
    with pytest.raises(sb.ModelError, match=r"not defined at x = -0\.9"):
        sb.simulate(sb.Temporal(system, formula=always(x >= -3), horizon=10**9), start=20, runs=9)


@pytest.mark.parametrize("as_formula", [False, True])
def test_for_ever(as_formula):
    def specs(**options):
        if as_formula:
            return (sb.Temporal(WALK, formula=f, **options) for f in (always(x > -2), until(x > -2, x > 2)))
        return sb.Safety(WALK, safe=x > -2, **options), sb.ReachAvoid(WALK, safe=x > -2, target=x > 2, **options)

    stay, reach = specs(initial=sp.Eq(x, 0), horizon=math.inf)
    short = sb.simulate(stay, steps=2, runs=20_000)
    assert short.undecided == short.probability == pytest.approx(0.75, abs=0.02)
    assert short.interval[0] == 0 and short.interval[1] > 0.75 and "were undecided" in str(short)
    short, long = (sb.simulate(reach, steps=steps, runs=20_000) for steps in (3, 500))
    assert (short.probability, short.undecided) == pytest.approx((1 / 8, 5 / 8), abs=0.02)
    assert short.interval == pytest.approx((1 / 8, 3 / 4), abs=0.02)
    assert long.undecided == 0 and 0.38 < long.interval[0] < 2 / 5 < long.interval[1] < 0.42
    for function, message in (sb.simulate, "Give steps="), (sb.dynamic_programming, "use simulate with steps"):
        with pytest.raises(sb.ModelError, match=message):
            function(stay)


def test_with_no_initial_set_the_worst_running_state_is_found():
    system = sb.System(x, x + 0.1 + Normal("w", 0, 0.1))
    for spec in sb.Safety(system, safe=x**2 <= 1, horizon=1), sb.Temporal(system, formula=always(x**2 <= 1), horizon=1):
        for result in sb.simulate(spec), sb.dynamic_programming(spec, points=101):
            assert result.start == {x: 1} and result.probability == pytest.approx(0.1587, abs=5e-3)
