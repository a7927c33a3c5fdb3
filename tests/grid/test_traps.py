"""Problems whose probability is known exactly, each at a mistake that is easy to make. No grid may cross it."""

import math
from fractions import Fraction

import pytest
import sympy as sp
from sympy.stats import Normal, Uniform

import sos_barriers as sb

x, y, w, u, d = sp.symbols("x y w u d")
CELLS = [1, 3, 10, 501]


def between(lo, hi):
    return sb.box({x: (lo, hi)})


def at(value):
    return sb.point({x: value})


def uniform(lo, hi):
    return Uniform("w", lo, hi)


def discrete(step, values, masses=None, **chosen):
    return sb.System([x], [step], {w: sb.Discrete(values, masses)}, **chosen)


def one_step(step, initial, safe):
    system = step if isinstance(step, sb.System) else sb.System([x], [step])
    return sb.Safety(system, initial=initial, safe=safe, horizon=1)


WALK = discrete(x + w, [-1, 1])
COIN = discrete(w, [-1, 1])
SPIKE = sp.Piecewise((1.25, abs(x - 0.3) < 1e-5), (0, True))


def task(system, start, formula, horizon):
    return sb.Temporal(system, initial=at(start), formula=formula, horizon=horizon)


# The probabilities from the worst and from the best start, and how near the finest grid comes.
FINITE = {
    "an extreme inside a cell": (
        one_step(sp.cos(8 * x) + uniform(-0.5, 0.5), between(0.2, 1), between(-1.2, 2)),
        0.7,
        1,
        0.02,
    ),
    "a thin branch": (one_step(SPIKE + uniform(-0.5, 0.5), between(0, 0.5), between(-1, 1)), 0.25, 1, 0.02),
    "a mean off the grid": (one_step(1.2 + uniform(-1, 1), at(0), between(-1, 1)), 0.4, 0.4, 0.01),
    "a mean far off the grid": (one_step(50 + uniform(-100, 100), at(0), between(-1, 1)), 0.01, 0.01, 1e-4),
    "the last state counts": (task(sb.System([x], [x + 1]), 0, sb.always(x <= 5) & sb.eventually(x >= 1), 1), 1, 1, 0),
    "a window": (task(WALK, 0, sb.until(x >= -0.5, x >= 0.5, within=(2, 3)), 4), 3 / 8, 3 / 8, 1e-9),
    "a response": (task(WALK, 0, sb.always((x < 0.5) | sb.eventually(x < 0.5, within=2)), 5), 15 / 32, 15 / 32, 1e-9),
    "sets that overlap": (
        task(sb.System([x], [uniform(0, 1)]), 0.45, sb.eventually(x <= 0.3) | sb.always(between(0.2, 0.6)), 3),
        0.684,
        0.684,
        0.01,
    ),
    "atoms on closed edges": (one_step(COIN, at(0), between(-1, 1)), 1, 1, 0),
    "atoms on open edges": (one_step(COIN, at(0), (x > -1) & (x < 1)), 0, 0, 0),
    "an atom on a half-open edge": (one_step(COIN, at(0), (x >= -1) & (x < 1)), 0.5, 0.5, 1e-9),
    "a walk along the edges": (sb.Safety(WALK, initial=at(0), safe=between(-2, 2), horizon=4), 3 / 4, 3 / 4, 1e-9),
    "a hole of one point": (
        sb.Safety(WALK, initial=at(0), safe=between(-3, 3) & sp.Ne(x, 2), horizon=2),
        0.75,
        0.75,
        1e-9,
    ),
    "supports that touch the edge": (
        sb.Safety(sb.System([x], [x / 2 + uniform(-0.5, 0.5)]), initial=between(-1, 1), safe=between(-1, 1), horizon=9),
        1,
        1,
        0,
    ),
    "a clip at the edge": (
        sb.Safety(sb.System([x], [sp.Min(x + uniform(0, 1), 1)]), initial=at(0), safe=between(0, 1), horizon=5),
        1,
        1,
        0,
    ),
    "a clip at an open edge": (one_step(sp.Min(x + uniform(0, 2), 1), at(0), (x >= 0) & (x < 1)), 0.5, 0.5, 0.02),
    "noise inside a function": (one_step(sp.sin(x + uniform(0, sp.pi)), at(0), between(-1, 0.5)), 1 / 3, 1 / 3, 0.02),
    "noise inside a guard": (
        one_step(sp.Piecewise((2, uniform(0, 1) < x), (0, True)), at(0.3), between(-1, 1)),
        0.7,
        0.7,
        0.02,
    ),
    "a switch on noise": (
        one_step(sp.Piecewise((2, uniform(0, 1) < 0.3), (0, True)), at(0), between(-1, 1)),
        0.7,
        0.7,
        1e-9,
    ),
    "an irrational edge": (one_step(uniform(0, 2), at(0), between(0, sp.sqrt(2))), 0.5**0.5, 0.5**0.5, 0.01),
    "an irrational atom on its edge": (
        one_step(discrete(w, [0, sp.sqrt(2)]), at(0), (x >= 0) & (x < sp.sqrt(2))),
        0.5,
        0.5,
        0.6,
    ),
    "an irrational scale": (one_step(sp.sqrt(2) * uniform(0, 1), at(0), between(0, 1)), 0.5**0.5, 0.5**0.5, 0.01),
    "no bound on the safe set": (one_step(x + Normal("w", 0, 1), at(0), x >= 0), 0.5, 0.5, 0.01),
    "far from the origin": (one_step(x + uniform(-1, 1), at(10**12), between(10**12, 10**12 + 2)), 0.5, 0.5, 0.01),
    "a disturbance that knows the input": (
        one_step(sb.System([x], [u * d], inputs={u: {-1, 1}}, disturbances={d: {-1, 1}}), at(0), between(0, 2)),
        0,
        0,
        0,
    ),
    "a disturbance that does not know the noise": (
        one_step(discrete(w * d, [-1, 1], disturbances={d: {-1, 1}}), at(0), between(0, 2)),
        0.5,
        0.5,
        1e-9,
    ),
    "an input that does not know the noise": (
        one_step(discrete(w * u, [-1, 1], inputs={u: {-1, 1}}), at(0), between(0, 2)),
        0.5,
        0.5,
        1e-9,
    ),
    "one good input in an interval": (
        one_step(sb.System([x], [u], inputs={u: (0, 1)}), at(0.123457), sp.Eq(x, 0.123457)),
        1,
        1,
        1,
    ),
    "one bad disturbance in an interval": (
        one_step(sb.System([x], [d], disturbances={d: (0, 1)}), at(0), between(0, 1) & sp.Ne(x, 0.123457)),
        0,
        0,
        1,
    ),
}
RARE = discrete(w, [1, -1, 0], [Fraction(1, 10**9), Fraction(2, 10**9), 1 - Fraction(3, 10**9)])
GAMBLE = sb.ReachAvoid(
    discrete(x + u * w, [1, -1], [0.6, 0.4], inputs={u: {0, 1}}),
    initial=at(1),
    safe=between(0.5, 3.5),
    target=x >= 2.5,
    horizon=math.inf,
)


def for_ever(step, start=0):
    return sb.Safety(sb.System([x], [step]), initial=at(start), safe=between(-1, 1), horizon=math.inf)


ENDLESS = {
    "a tail that underflows": (for_ever(x / 2 + Normal("w", 0, 0.01)), 0, 0, 1),
    "iterates that barely move": (
        sb.ReachAvoid(RARE, initial=at(0), safe=x >= -0.5, target=x >= 0.5, horizon=math.inf),
        1 / 3,
        1 / 3,
        1,
    ),
    "idling looks as good as moving": (GAMBLE, 9 / 19, 9 / 19, 1),
    "cells that cannot be left": (for_ever(x / 2 + uniform(-0.4, 0.4)), 1, 1, 0),
    "a fair game": (
        sb.ReachAvoid(WALK, initial=at(1), safe=x > 0, target=x >= 4, horizon=math.inf),
        1 / 4,
        1 / 4,
        1e-6,
    ),
}


@pytest.fixture(autouse=True)
def few_steps(monkeypatch):
    # Iterates that never settle would each take the seconds that a user's call is allowed.
    monkeypatch.setattr("sos_barriers._grid.certify._SECONDS", 0.05)


@pytest.mark.parametrize("name", FINITE | ENDLESS)
def test_no_grid_crosses_the_truth_and_a_fine_one_is_near(name):
    spec, worst, best, gap = (FINITE | ENDLESS)[name]
    for cells in CELLS:
        lower, upper = (sb.certify_on_grid(spec, cells=cells, side=side).bound for side in ("lower", "upper"))
        assert lower <= worst and best <= upper, cells
    assert worst - lower <= gap and upper - best <= gap


def test_the_input_that_is_proven_is_the_float_that_is_returned():
    """Floats are 0.002 apart here, so the least legal input is not one, and no float keeps the run safe."""
    far, third = 10**13, Fraction(1, 3)
    system = sb.System([x], [u - far], inputs={u: (far + third, far + 2 * third)})
    certificate = sb.certify_on_grid(one_step(system, at(third), between(third, 0.3335)), cells=10)
    (chosen,) = certificate.controller.start()(third)
    assert certificate.bound <= (third <= Fraction(str(chosen)) - far <= 0.3335)
