"""Problems in continuous time whose probability is known exactly, and that a careless theorem would get wrong."""

import math

import pytest
import sympy as sp
from scipy.stats import norm
from sympy.stats import Uniform

import sos_barriers as sb
from sos_barriers import SDE

x, y, d, k = sp.symbols("x y d k")
BROWNIAN = SDE(x, 0, 1)


def at(*values):
    return sb.point(dict(zip((x, y), values, strict=False)))


def bracket(spec, degree=8, **options):
    """Both sides by the spline, and a check that one polynomial gives no bound that crosses it."""
    sides = ("lower", "upper")
    lower, upper = (sb.certify(spec, "time-varying", degree=degree, knots=3, side=s, **options).bound for s in sides)
    for alpha in (0.5, 2) if spec.horizon < math.inf else ():
        low, high = (sb.certify(spec, degree=min(degree, 6), alpha=alpha, side=s, **options).bound for s in sides)
        lower, upper = max(lower, low), min(upper, high)
    return lower, upper


def staying(system, start, safe, horizon):
    return sb.Safety(system, initial=start, safe=safe, horizon=horizon)


def reaching(system, start, safe, target, horizon=math.inf):
    return sb.ReachAvoid(system, initial=start, safe=safe, target=target, horizon=horizon)


def inside_an_interval(start, time):
    """The probability that Brownian motion stays in [-1, 1], by its series of cosines."""
    waves = ((n, (2 * n + 1) * math.pi / 2) for n in range(50))
    return sum(2 * (-1) ** n / w * math.cos(w * start) * math.exp(-(w**2) * time / 2) for n, w in waves)


# Each with its probability, and the width that the bracket may have.
TRAPS = {
    "a half-line": (staying(BROWNIAN, at(0), x <= 1, 1), 2 * norm.cdf(1) - 1, 0.25),
    "an open interval": (staying(BROWNIAN, at(0.5), abs(x) < 1, 0.5), inside_an_interval(0.5, 0.5), 0.15),
    "a start on the edge, which noise crosses": (staying(BROWNIAN, at(1), abs(x) <= 1, 1), 0, 1),
    "touching a closed edge": (staying(SDE([x, y], [y, -x], [0, 0]), at(0, 1), (abs(x) <= 1) & (abs(y) <= 2), 4), 1, 1),
    "touching an open edge": (staying(SDE([x, y], [y, -x], [0, 0]), at(0, 1), (abs(x) < 1) & (abs(y) <= 2), 4), 0, 1),
    "resting on a closed edge": (staying(SDE(x, 0, 1 - x), at(1), abs(x) <= 1, 5), 1, 1),
    "a closed edge at the horizon": (staying(SDE(x, 1, 0), at(0), abs(x) <= 1, 1), 1, 1),
    "a closed target at the horizon": (reaching(SDE(x, 1, 0), at(0), x >= -1, x >= 1, 1), 1, 1),
    "an open target at the horizon": (reaching(SDE(x, 1, 0), at(0), x >= -1, x > 1, 1), 0, 1),
    "a target that is only approached": (reaching(SDE(x, 1 - x, 0), at(0), x >= -1, x >= 1), 0, 1),
    "a target just outside an open safe set": (reaching(BROWNIAN, at(0), abs(x) < 1, x >= 1), 0, 0),
    "a thin target": (reaching(BROWNIAN, at(0), x >= -1, sp.Eq(x, 1)), 1 / 2, 0.51),
    "a thin target in a bounded set": (reaching(BROWNIAN, at(0), (x >= -1) & (x <= 1), sp.Eq(x, 1)), 1 / 2, 0.51),
    "a thin obstacle": (staying(BROWNIAN, at(0), (x >= -1) & (x <= 2) & sp.Ne(x, 1), 1), inside_an_interval(0, 1), 0.7),
    "a jump far outside": (staying(SDE(x, 0, 0, jumps=[(1, [x + 2])]), at(0), abs(x) <= 1, 1), 1 / math.e, 0.02),
    "a jump over the target": (
        reaching(SDE(x, 0, 0, jumps=[(1, [x + 3])]), at(0), abs(x) <= 2, x >= 1, 2),
        0,
        0.2,
    ),
    "a jump of random size": (
        staying(SDE(x, 0, 0, jumps=[(2, [Uniform("w", -2, 2)])]), at(0), abs(x) <= 1, 1),
        1 / math.e,
        0.5,
    ),
    "a rate that depends on the state": (
        staying(SDE(x, 1, 0, jumps=[(x**2, [3])]), at(0), abs(x) <= 2, 1),
        math.exp(-1 / 3),
        0.2,
    ),
    "Itô, not Stratonovich": (reaching(SDE(x, 0, x), at(1), x >= 0, x >= 2), 1 / 2, 1e-3),
    "one Wiener process": (staying(SDE([x, y], [0, 0], [[1], [1]]), at(0, 0), abs(x - y) <= 0.1, 1), 1, 1e-6),
    "two Wiener processes": (
        staying(SDE([x, y], [0, 0], [0.3, 0.4]), at(0, 0), abs(x - y) <= 0.5, 1),
        inside_an_interval(0, 1),
        0.5,
    ),
    "noise that vanishes": (reaching(SDE(x, -x, x / sp.sqrt(2)), at(-0.8), abs(x) < 1, abs(x) <= 0.1), 0.672327, 1e-3),
    # v = x has Lv = 0, and would show that a run which only drifts away reaches its target.
    "a local martingale on a half-line": (reaching(SDE(x, 0, x), at(2), x >= -1, x <= 1), 1, 1),
    "a run that never stops": (reaching(SDE(x, 0, 0), at(0), abs(x) <= 1, x >= 0.5), 0, 1e-3),
    "a drift away on a half-line": (reaching(SDE(x, 1, 1), at(1), x >= -1, x <= 0), math.exp(-2), 1),
    "a root": (reaching(SDE(x, 0, sp.sqrt(x)), at(1), x >= 0.5, x >= 2), 1 / 3, 1e-3),
    "a drift that is not continuous": (
        reaching(SDE(x, sp.sign(x), 1), at(0.5), x >= -1, x >= 1),
        1 / 2 + (1 - math.exp(-1)) / (1 - math.exp(-2)) / 2,
        0.3,
    ),
    "a start that is already lost": (staying(BROWNIAN, (x >= 0) & (x <= 3), abs(x) <= 1, 0.01), 0, 1),
}


@pytest.mark.parametrize("name", TRAPS)
def test_no_bound_crosses_the_truth(name):
    spec, truth, width = TRAPS[name]
    lower, upper = bracket(spec, 8 if len(spec.system.states) == 1 else 4)
    # Only one of the truths is rounded.
    slack = 5e-7 if name == "noise that vanishes" else 1e-14
    assert lower - slack <= truth <= upper + slack and upper - lower <= width


@pytest.mark.parametrize(
    ("system", "safe"),
    [
        (SDE(x, x**2, 0), x >= 0),
        (SDE(x, x**2, 0), sp.true),
        (SDE(x, -(x**2), 0), x <= 2),
        (SDE(x, x**3 - x**2, 1), x >= 0),
        (SDE(x, sp.exp(x), 0), x >= 0),
        (SDE(x, x * sp.sqrt(x), 0), x >= 0),
        (SDE(x, d * x**2, 0, disturbances={d: (-1, 0.1)}), x >= 0),
        # Its solution is a local martingale that is no martingale.
        (SDE(x, 0, x**2), x >= 0),
        (SDE(x, 0, 0, jumps=[(x**2, [x + 1])]), x >= 0),
        # The state that explodes is one that no set names.
        (SDE([x, y], [0, y**2], [0, 0]), abs(x) <= 2),
        (SDE([x, y], [x * y - x**3 / 10, x**4 * y], [0, 0]), x >= 0),
    ],
)
@pytest.mark.parametrize("side", ["lower", "upper"])
def test_what_may_explode_is_refused(system, safe, side):
    with pytest.raises(sb.ModelError, match="explode"):
        sb.certify(staying(system, at(*[1] * len(system.states)), safe, 2), degree=2, alpha=1, side=side)


@pytest.mark.parametrize(
    ("system", "safe"),
    [
        (SDE(x, x - x**3, x), x <= 2),
        (SDE(x, -(x**2), 1), x >= -1),
        (SDE(x, 1 - x, sp.sqrt(x)), x >= 0.1),
        (SDE(x, sp.sin(x) + abs(x), 1, jumps=[(1, [2 * x])]), x <= 2),
        (SDE([x, y], [x - x**3 - y, x + x * y], [1, 1]), abs(x) <= 2),
    ],
)
def test_what_cannot_explode_is_served(system, safe):
    assert sb.certify(staying(system, at(*[1] * len(system.states)), safe, 0.01), degree=2, alpha=1).proven


def test_in_a_box_an_explosion_is_only_an_exit():
    spec = staying(SDE(x, x**2, 0), at(1), (x >= 0) & (x <= 10), 2)
    assert bracket(spec)[0] == 0 and bracket(spec)[1] < 0.5


def test_where_solutions_are_not_unique_the_bounds_cover_each_and_say_so():
    # From 0, both x = 0 and x = t² solve it.
    spec = staying(SDE(x, 2 * sp.sqrt(x), 0), at(0), (x >= 0) & (x <= 1), 2)
    assert bracket(spec) == (0, 1)
    (note,) = sb.certify(spec, degree=2, alpha=1).assumptions
    assert "sqrt(x)" in note and "each solution" in note
    assert not sb.certify(staying(SDE(x, -abs(x), sp.cos(x)), at(0), abs(x) <= 1, 1), degree=2, alpha=1).assumptions


@pytest.mark.parametrize(
    "system",
    [
        SDE(x, 0, sp.sqrt(x)),
        SDE(x, 1 / x, 1),
        SDE(x, 0, sp.Min(1, sp.Max(0, sp.log(x)))),
        SDE(x, 0, 1, jumps=[(1 / x**2, [x])]),
        SDE(x, 0, 1, jumps=[(1, [sp.sqrt(x)])]),
    ],
)
def test_a_coefficient_with_no_value_is_refused(system):
    with pytest.raises(sb.ModelError, match="defined"):
        sb.certify(staying(system, at(0.5), abs(x) <= 1, 1), degree=2, alpha=1)


@pytest.mark.parametrize("rate", [-1, x, sp.sin(x), d])
def test_a_negative_rate_is_refused(rate):
    system = SDE(x, 0, 1, jumps=[(rate, [x + 2])], disturbances={d: (-0.1, 1)})
    with pytest.raises(sb.ModelError, match="rate of a jump"):
        sb.certify(staying(system, at(0.5), abs(x) <= 1, 1), degree=2, alpha=1)


@pytest.mark.parametrize("rate", [x**2, 1 + x, sp.Max(0, x), 1 + sp.sin(2 * x), sp.exp(x)])
def test_a_rate_may_touch_zero(rate):
    assert (
        sb.certify(staying(SDE(x, 0, 0.1, jumps=[(rate, [0])]), at(0.5), abs(x) <= 1, 1), degree=2, alpha=1).bound > 0
    )
