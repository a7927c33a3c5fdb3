"""The user's expressions in floats, against SymPy's own values."""

import itertools

import numpy as np
import pytest
import sympy as sp
from flint import fmpq

import sos_barriers as sb
from sos_barriers._estimates.evaluation import Batch
from sos_barriers._estimates.expressions import evaluator_of

x, y, w = sp.symbols("x y w")
R = sp.Rational
VALUES = [-2, R(-3, 10), 0, R(3, 10), 1, R(7, 4)]


@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.parametrize(
    "expr",
    [
        sp.sin(x) * sp.cos(x * y) + sp.pi * y,
        sp.tan(x) - sp.atan(y) + sp.tanh(x * y) * sp.exp(-(x**2)),
        sp.tan(x + sp.pi / 2),
        sp.tan(sp.pi * x / 2),
        sp.sign(sp.sin(sp.pi * x)),
        sp.log(x) + y,
        sp.sqrt(x + y) + sp.cbrt(y),
        x / (y - R(3, 10)) + (1 + x**2) ** R(-3, 2),
        2**x + (x**2 + 1) ** y + (y**2 + 1) ** sp.sqrt(2),
        sp.Max(-1, sp.Min(1, 3 * x), y) * sp.Abs(x - y),
        sp.sign(x + y) + sp.Abs(sp.exp(x)),
        sp.Piecewise((1, x < R(3, 10)), (2, sp.Eq(x, y)), (y, (x <= 1) & sp.Ne(y, 0)), (x, True)),
        sp.Piecewise((sp.sqrt(x), x >= 0), (1 / x, y > 0)),
        sp.Piecewise((1, sp.Piecewise((x, y > 0), (-x, True)) > 1), (0, True)),
        sp.Piecewise((sp.sin(sp.Max(x, y)), sp.Implies(x > 0, sp.cos(y) > R(1, 2))), (3, True)),
    ],
    ids=str,
)
def test_values_and_where_they_are_undefined(expr, is_wide):
    points = list(itertools.product(VALUES, VALUES))
    exact = [expr.xreplace({x: sp.S(a), y: sp.S(b)}) for a, b in points]
    expected = [float(value) - 5 if value.is_real else np.nan for value in exact]
    batch = Batch(tuple(np.array([float(p[k] - c) for p in points]) for k, c in enumerate([0, 1])))
    with np.errstate(all="ignore" if is_wide else "raise"):
        found = evaluator_of([expr], [x, y], [fmpq(0), fmpq(1)], [fmpq(5)])(batch.widened() if is_wide else batch)
    np.testing.assert_allclose(found.floats()[0], expected, rtol=1e-12)


def outcome(dynamics, start, safe, horizon, **noise):
    system = sb.System(x, dynamics, {w: sb.Discrete(noise["w"])} if noise else None)
    return sb.simulate(sb.Safety(system, initial=sp.Eq(x, start), safe=safe, horizon=horizon), runs=200).probability


@pytest.mark.parametrize(
    ("dynamics", "start", "safe", "truth"),
    [
        (sp.sin(x) / 4, 1, x > 0, 1),
        (sp.Min(x / 4, 1), 1, x > 0, 1),
        (sp.Abs(x) * sp.sqrt(x), R(1, 2), x > 0, 1),
        (sp.exp(x), 1, x > 0, 1),
        (x**2 + sp.log(x) * sp.cos(x), 3, x > 2, 1),
        (-3 * x + sp.tanh(x) + 1 / x, 2, x**2 > 1, 1),
        (sp.Piecewise((2 * x, x < sp.S(10) ** 300), (-1, True)), 1, x > 0, 0),
    ],
)
def test_runs_beyond_the_range_of_floats(dynamics, start, safe, truth, recwarn):
    assert outcome(dynamics, start, safe, 1100) == truth
    assert not recwarn


@pytest.mark.parametrize("shift", [0, 10**6])
def test_a_saturated_state_lies_on_the_boundary(shift):
    edge = shift + R(3, 10)
    assert outcome(sp.Min(x + w, edge), shift, x <= edge, 9, w=[0.1, 0.2]) == 1
    assert outcome(sp.Min(x + w, edge), shift, x < edge, 3, w=[0.1, 0.2]) == 0
    assert outcome(sp.Piecewise((x + R(1, 10), x < edge), (shift, True)), shift, x <= edge, 20) == 1


@pytest.mark.parametrize("dynamics", [1 / (x - 1), sp.sqrt(x - 2), sp.log(x - 1), sp.Piecewise((x, x < 0))])
def test_an_undefined_step_is_refused_only_where_a_run_goes_on(dynamics):
    with pytest.raises(sb.ModelError, match="next value of x is not defined at x = 1, where a run goes on"):
        outcome(dynamics, 1, x > -5, 2)
    assert outcome(dynamics, 1, x > 3, 2) == 0


def test_names_are_never_run():
    odd = sp.Symbol("__import__('sys').exit()")
    spec = sb.Safety(sb.System(odd, sp.cos(odd)), initial=sp.Eq(odd, 0), safe=odd > 0.6, horizon=1)
    assert sb.simulate(spec, runs=3, start=1, trajectories=1).trajectories[0, 1, 0] == pytest.approx(np.cos(1))
