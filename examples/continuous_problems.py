"""Stochastic differential equations, and one system of many small steps. Importing this runs nothing."""

import sympy as sp
from sympy.stats import Normal

import sos_barriers as sb

x, y, x3, x4 = sp.symbols("x y x3 x4")


def _staying(drift, diffusion, sides, start, horizon):
    states = [x, y][: len(drift)]
    initial, safe = sb.point(dict(zip(states, start, strict=True))), sb.box(dict(zip(states, sides, strict=True)))
    return sb.Safety(sb.SDE(states, drift, diffusion), initial=initial, safe=safe, horizon=horizon)


def _avoiding(sde, region, start, bad, horizon):
    """PRoTECT's question: its risk is that of entering the bad set before leaving the region."""
    initial, inside = (sb.box(dict(zip(sde.states, sides, strict=True))) for sides in (start, region))
    return sb.Temporal(sde, initial=initial, formula=~sb.until(inside, inside & bad), horizon=horizon)


_DUFFING = [y, -x - y - x**3 / 2]

# Each with its true risk, from the backward equation by finite differences.
BRACKETED = {
    "Brownian": (_staying([0], [0.1], [(-1, 1)], [0.1], 20), 0.05808),
    "Reverting": (_staying([-x], [0.5], [(-1, 1)], [0], 5), 0.14747),
    "Double well": (_staying([x - x**3], [0.5], [(-2, 0)], [-1], 5), 0.21081),
    "Spiral": (_staying([y - x, -x - y], [0.5, 0.5], [(-1, 1), (-1, 1)], [0.2, 0], 2), 0.0982),
    "Duffing": (_staying(_DUFFING, [0, 1], [(-1.5, 1.5), (-2, 2)], [0.5, 0], 3), 0.0775),
}

_q = sp.Rational
_HEATING = -_q("0.07") * x + _q("0.156") * (_q("0.7") - _q("0.0120155") * x) * (48 - x) - _q("0.9")
_ROOM = sb.SDE([x], [_HEATING], [0.1], jumps=[(0.1, [x + 0.1])])
_FOURTH = sb.SDE([x, y, x3, x4], [y, x3, x4, -576 * x - 2400 * y - 4180 * x3 - 3980 * x4], [0.1] * 4)

# Each with the bound on its risk that PRoTECT publishes, which is a solver's number at degree 6.
PROTECT = {
    "Room": (_avoiding(_ROOM, [(1, 50)], [(19.5, 20)], (x <= 17) | (x >= 23), 5), 3.1e-7),
    "Linear": (
        _avoiding(
            sb.SDE([x, y], [-5 * x - 4 * y, -x - 2 * y], [0, y / 2]),
            [(-3, 3), (-1.5, 3.5)],
            [(-0.25, 0.25), (2.75, 3.25)],
            y <= -1,
            5,
        ),
        0.0546,
    ),
    "Cubic": (_avoiding(sb.SDE([x, y], _DUFFING, [0, 0.5]), [(-3, 3)] * 2, [(-1, 1)] * 2, y >= 2.25, 5), 0.285),
    "Fourth order": (
        _avoiding(_FOURTH, [(-2, 2)] * 4, [(0.5, 1.5)] * 4, sb.box(dict.fromkeys(_FOURTH.states, (-2.4, -1.6))), 3),
        5.8e-4,
    ),
}


def small_steps(horizon=10_000):
    """Euler's steps of 0.001 for a double well. At this horizon the probability of staying safe is 0.858."""
    h = _q(1, 1000)
    system = sb.System([x], [x + h * (x - x**3) + Normal("z", 0, _q(2, 5) * sp.sqrt(h))])
    return sb.Safety(system, initial=sb.point({x: -1}), safe=sb.box({x: (-2, 0)}), horizon=horizon)
