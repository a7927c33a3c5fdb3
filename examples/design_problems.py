"""Problems whose question is a region or a margin."""

import sympy as sp
from sympy.stats import Normal

import sos_barriers as sb

x, y = sp.symbols("x y")


def oscillator(sigma=0.1, initial=None):
    """A damped rotation with a cubic term, to stay in [-1, 1]² for 20 steps."""
    step = [0.8 * x + 0.3 * y, -0.3 * x + 0.7 * y + 0.1 * x**2 * y + Normal("w", 0, sigma)]
    return sb.Safety(sb.System([x, y], step), initial=initial, safe=square(1), horizon=20)


def square(half_width):
    return sb.box({x: (-half_width, half_width), y: (-half_width, half_width)})
