"""Problems whose question is a region or a margin."""

import sympy as sp
from sympy.stats import Bernoulli, Normal, Uniform

import sos_barriers as sb

x, y = sp.symbols("x y")


def oscillator(sigma=0.1, initial=None):
    """A damped rotation with a cubic term, to stay in [-1, 1]² for 20 steps."""
    step = [0.8 * x + 0.3 * y, -0.3 * x + 0.7 * y + 0.1 * x**2 * y + Normal("w", 0, sigma)]
    return sb.Safety(sb.System([x, y], step), initial=initial, safe=square(1), horizon=20)


def square(half_width):
    return sb.box({x: (-half_width, half_width), y: (-half_width, half_width)})


def random_start():
    """From a normal start, it stays in [-1, 1] for 20 steps with the probability 0.989893."""
    system = sb.System([x], [0.95 * x + Normal("w", 0, 0.1)])
    return sb.Safety(system, initial=sb.distribution({x: Normal("x0", 0, 0.3)}), safe=abs(x) <= 1, horizon=20)


def packet_drops(spelling):
    """A double integrator whose input arrives only while the mode m is 1. The probability is 0.993.

    The spellings are "guard", "coins" and "listed", which also says in the safe set that m is 0 or 1.
    """
    v, m = sp.symbols("v m")
    if spelling == "guard":
        mode = sp.Piecewise((1, Uniform("u", 0, 1) < 0.4 + 0.55 * m), (0, True))
    else:
        mode = m * Bernoulli("a", 0.95) + (1 - m) * Bernoulli("b", 0.4)
    system = sb.System([x, v, m], [x + 0.1 * v, v + 0.1 * m * (-3 * x - 2.5 * v) + Normal("w", 0, 0.1), mode])
    safe = sb.box({x: (-0.5, 0.5), v: (-1.5, 1.5)})
    if spelling == "listed":
        safe &= sp.Eq(m, 0) | sp.Eq(m, 1)
    return sb.Safety(system, initial=sb.point({x: 0, v: 0, m: 1}), safe=safe, horizon=50)
