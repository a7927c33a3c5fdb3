"""The problems that the examples, the benchmark and the tests share."""

import sympy as sp
from sympy.stats import Exponential, Normal, Uniform

import sos_barriers as sb

x = sp.Symbol("x")
x1, x2, x3 = sp.symbols("x1:4")


def cube(states, lo, hi):
    return sb.box(dict.fromkeys(states, (lo, hi)))


def example_1(horizon=50):
    """The paper's Example 1, as a safety problem."""
    system = sb.System([x], [(Uniform("w", -1, 1) - 0.5) * x])
    return sb.Safety(system, initial=sb.point({x: -0.9}), safe=cube([x], -1, 1), horizon=horizon)


def example_1_reach(horizon=50):
    """The paper's Example 1, as a reach-avoid problem."""
    base = example_1()
    return sb.ReachAvoid(
        base.system, initial=base.initial, safe=base.safe, target=cube([x], -0.6, 0.6), horizon=horizon
    )


def example_2(horizon=20, sigma=0.1):
    """The paper's Example 2: a Gaussian random walk."""
    system = sb.System([x], [x + Normal("w", 0, sigma)])
    return sb.Safety(system, initial=cube([x], -0.1, 0.1), safe=cube([x], -1, 1), horizon=horizon)


def ring(n, horizon=10):
    """n states, each pulled by the next, with uniform noise."""
    return coupled_ring(n, lambda a, b, i: 0.8 * a + 0.1 * b + Uniform(f"w{i}", -0.3, 0.3), (-0.1, 0.1), horizon)


def coupled_ring(n, step, start, horizon=10):
    """n states in a ring. `step` gives each one's next value from itself, its neighbour and its number."""
    xs = sp.symbols(f"x1:{n + 1}")
    system = sb.System(xs, [step(xs[i], xs[(i + 1) % n], i + 1) for i in range(n)])
    return sb.Safety(system, initial=cube(xs, *start), safe=cube(xs, -1, 1), horizon=horizon)


def calm_ring(n):
    return coupled_ring(n, lambda a, b, i: 0.8 * a + 0.1 * b + Uniform(f"w{i}", -0.2, 0.2), (-0.1, 0.1))


def uneven_ring(n):
    """Like the calm ring, but no two states are alike."""
    return coupled_ring(
        n, lambda a, b, i: sp.Rational(80 * n - i, 100 * n) * a + 0.1 * b + Uniform(f"w{i}", -0.2, 0.2), (-0.1, 0.1)
    )


def gaussian_ring(n):
    return coupled_ring(n, lambda a, b, i: 0.7 * a - 0.1 * b + Normal(f"w{i}", 0, 0.1), (0, 0.25))


def unstable_ring(n):
    """Each state is held by a law that saturates."""

    def step(a, b, i):
        return 1.1 * a + 0.1 * b + sp.Max(-0.7, sp.Min(0.7, -0.6 * a - 0.1 * b)) + Normal(f"w{i}", 0, 0.2)

    return coupled_ring(n, step, (-0.1, 0.1))


def jolted(mean, jolt, **options):
    return sb.System([x], [mean + Uniform("w", -jolt, jolt)], **options)


def sine():
    return sb.Safety(jolted(x - 0.4 * sp.sin(x), 1), initial=sb.point({x: 0.5}), safe=cube([x], -2, 2), horizon=10)


def saturated():
    """An unstable plant under a law that is clipped to its input's limits."""
    u = sp.Symbol("u")
    system = jolted(1.2 * x + u, 0.45, inputs={u: (-0.3, 0.3)}).with_controller({u: -0.9 * x})
    return sb.Safety(system, initial=sb.point({x: 0.2}), safe=cube([x], -1, 1), horizon=10)


def pushed():
    d = sp.Symbol("d")
    system = jolted(0.7 * x + d, 0.4, disturbances={d: (-0.1, 0.1)})
    return sb.Safety(system, initial=sb.point({x: 0}), safe=cube([x], -1, 1), horizon=10)


def errand():
    """Within a room, go right and then left."""
    room = cube([x], -1.5, 1.5)
    task = sb.until(room, room & (x >= 0.3) & sb.until(room, room & (x <= -0.3)))
    return sb.Temporal(jolted(x / 2, 0.7), initial=sb.point({x: 0}), formula=task, horizon=15)


def gaussian(states, means, sigma):
    return sb.System(states, [mean + Normal(f"w{i}", 0, sigma) for i, mean in enumerate(means)])


TANKS = [0.9 * x1 + 0.45, 0.1 * x1 + 0.9 * x2 - 0.3]


# PRoTECT bounds the chance of entering an unsafe set before leaving a region. With the unsafe set as the
# target, that is the upper side of reach-avoid.


def thermostat():
    system = sb.System([x], [4.32 + 0.7455988625 * x + 0.0017422475 * x**2 + 0.1 * Exponential("w", 1)])
    return sb.Safety(system, initial=cube([x], 19.5, 20), safe=cube([x], 17, 23), horizon=5)


def protect_tanks():
    xs = [x1, x2]
    return sb.ReachAvoid(
        gaussian(xs, TANKS, 0.01),
        initial=cube(xs, 1.75, 2.25),
        safe=cube(xs, 1, 10),
        target=cube(xs, 9, 10),
        horizon=5,
    )


def van_der_pol():
    xs = [x1, x2]
    w1, w2 = Uniform("w1", -0.02, 0.02), Uniform("w2", -0.02, 0.02)
    system = sb.System(xs, [x1 + 0.1 * x2 + w1, x2 + 0.1 * (-x1 + (1 - x1**2) * x2) + w2])
    corners = cube(xs, -7, -6) | cube(xs, 6, 7)
    return sb.ReachAvoid(system, initial=cube(xs, -5, 5), safe=cube(xs, -7, 7), target=corners, horizon=5)


def rooms():
    xs = [x1, x2, x3]
    means = [
        0.929 * x1 + 0.031 * x2 + 0.4,
        0.898 * x2 + 0.031 * (x1 + x3) + 0.4,
        0.929 * x3 + 0.031 * x2 + 0.4,
    ]
    return sb.ReachAvoid(
        gaussian(xs, means, 0.01),
        initial=cube(xs, 17, 18),
        safe=cube(xs, 17, 30),
        target=cube(xs, 29, 30),
        horizon=3,
    )


# StochasticBarrier.jl's problems are plain safety.


def contraction(rate, lo, hi):
    xs = [x1, x2]
    system = gaussian(xs, [rate * x1, rate * x2], 0.1)
    return sb.Safety(system, initial=cube(xs, -0.05, 0.05), safe=cube(xs, lo, hi), horizon=10)


def noisy_tanks():
    xs = [x1, x2]
    return sb.Safety(gaussian(xs, TANKS, 0.1), initial=cube(xs, 4.75, 5.25), safe=cube(xs, 1, 10), horizon=10)
