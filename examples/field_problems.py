"""Problems that other tools publish, each with its inputs, and with a fixed law by `closed`.

The plants and the sets are those of the tools named. Where they give no start or no fixed law, these are our own.
"""

import dataclasses

import sympy as sp
from problems import cube
from sympy import Rational
from sympy.stats import Bernoulli, Normal, Triangular

import sos_barriers as sb

x1, x2, x3, x4 = sp.symbols("x1:5")
u, u1, u2, d = sp.symbols("u u1 u2 d")
PLANE = [x1, x2]


def noisy(states, means, variances, **chosen):
    """Independent normal noise of these variances is added to the states."""
    noises = [Normal(f"w{k + 1}", 0, sp.sqrt(Rational(str(variance)))) for k, variance in enumerate(variances)]
    return sb.System(states, [mean + w for mean, w in zip(means, noises, strict=True)], **chosen)


def rectangle(first, second):
    return sb.box({x1: first, x2: second})


def at(*values):
    return sb.point(dict(zip([x1, x2, x3, x4], values, strict=False)))


def car_park():
    """From SySCoRe and IntervalMDPAbstractions.jl."""
    system = noisy(PLANE, [0.9 * x1 + 0.7 * u1, 0.9 * x2 + 0.7 * u2], [1, 1], inputs={u1: (-1, 1), u2: (-1, 1)})
    taken = sb.box({x1: (4, 10)}) & (x2 > 0) & (x2 <= 4)
    safe, target = cube(PLANE, -10, 10) & ~taken, rectangle((4, 10), (-4, 0))
    return sb.ReachAvoid(system, initial=at(0, -2), safe=safe, target=target, horizon=10)


def noisy_van_der_pol():
    """From SySCoRe and IntervalMDPAbstractions.jl."""
    means = [x1 + x2 / 10, x2 + (-x1 + (1 - x1**2) * x2) / 10 + u]
    system = noisy(PLANE, means, [0.2, 0.2], inputs={u: (-1, 1)})
    target = rectangle((-1.4, -0.7), (-2.9, -2))
    return sb.ReachAvoid(system, initial=at(0, -1), safe=cube(PLANE, -3, 3), target=target, horizon=10)


def switched():
    """From IntervalMDPAbstractions.jl. It has no input."""
    mode = Bernoulli("mode", Rational(7, 10))
    first = [0.1 * x1 + 0.9 * x2 + Normal("w1", 0, 0.3), 0.8 * x1 + 0.2 * x2 + Normal("w2", 0, 0.2)]
    second = [0.8 * x1 + 0.2 * x2 + Normal("w3", 0, 0.2), 0.1 * x1 + 0.9 * x2 + Normal("w4", 0, 0.1)]
    system = sb.System(PLANE, [mode * a + (1 - mode) * b for a, b in zip(first, second, strict=True)])
    safe, target = cube(PLANE, -2, 2) & ~rectangle((1, 2), (0, 1)), rectangle((-1, 0), (-1, 1))
    return sb.ReachAvoid(system, initial=at(0.5, 0.25), safe=safe, target=target, horizon=10)


DEPOT, HAZARD, DOOR = rectangle((5, 6), (-1, 1)), rectangle((0, 1), (-5, 1)), rectangle((-4, -2), (-4, -3))


def _courier():
    return noisy(PLANE, [0.9 * x1 + u1, 0.9 * x2 + u2], [0.2, 0.2], inputs={u1: (-1, 1), u2: (-1, 1)})


def parcel_leg():
    """From SySCoRe: the leg from the depot to the door."""
    return sb.ReachAvoid(_courier(), initial=at(5.5, 0.5), safe=cube(PLANE, -6, 6) & ~HAZARD, target=DOOR, horizon=30)


def parcel():
    """From SySCoRe: fetch a parcel and deliver it. Crossing the hazard loses it, and a new one must be fetched."""
    region = cube(PLANE, -6, 6)
    formula = sb.until(region, DEPOT & sb.until(region & ~HAZARD, DOOR))
    return sb.Temporal(_courier(), initial=at(-5, -5), formula=formula, horizon=60)


def pendulum():
    """After the benchmarks of neural reach-avoid supermartingales."""
    speed = 0.9 * x2 + 0.75 * sp.sin(x1) + 8 * u
    noises = Triangular("w1", -0.02, 0.02, 0), Triangular("w2", -0.01, 0.01, 0)
    system = sb.System(PLANE, [x1 + speed / 20 + noises[0], speed + noises[1]], inputs={u: (-1, 1)})
    safe = cube(PLANE, -0.7, 0.7) & ~rectangle((-0.7, -0.6), (-0.7, 0)) & ~rectangle((0.6, 0.7), (0, 0.7))
    return sb.ReachAvoid(system, initial=cube(PLANE, -0.3, 0.3), safe=safe, target=cube(PLANE, -0.2, 0.2), horizon=20)


def robot():
    """From IMPaCT."""
    means = [x1 + 2 * u1 * sp.cos(u2) + d, x2 + 2 * u1 * sp.sin(u2) + d]
    system = noisy(PLANE, means, [0.75, 0.75], inputs={u1: (-1, 1), u2: (-1, 1)}, disturbances={d: (-1, 1)})
    safe = cube(PLANE, -10, 10) & ~cube(PLANE, -1.5, 1.5)
    return sb.ReachAvoid(system, initial=at(-5, -5), safe=safe, target=cube(PLANE, 5, 8), horizon=40)


def building():
    """From ARCH-COMP: two rooms and their radiators."""
    means = [
        0.6682 * x1 + 0.02632 * x3 + 0.132 * u + 3.3378,
        0.683 * x2 + 0.02096 * x4 + 0.1402 * u + 2.9272,
        1.0005 * x1 - 0.000499 * x3 + 13.0207,
        0.8004 * x2 + 0.1996 * x4 + 10.4166,
    ]
    system = noisy([x1, x2, x3, x4], means, [0.0774, 0.0774, 0.3872, 0.3098], inputs={u: (15, 22)})
    safe = cube(PLANE, 19.5, 20.5) & cube([x3, x4], 30, 36)
    return sb.Safety(system, initial=at(20, 20, 33, 33), safe=safe, horizon=6)


def anaesthesia():
    """From ARCH-COMP. It has no initial set."""
    means = [
        0.8192 * x1 + 0.03412 * x2 + 0.01265 * x3 + 0.01883 * u,
        0.01646 * x1 + 0.9822 * x2 + 0.0001 * x3 + 0.0002 * u,
        0.0009 * x1 + 0.00002 * x2 + 0.9989 * x3 + 0.00001 * u,
    ]
    system = noisy([x1, x2, x3], means, [0.001] * 3, inputs={u: (0, 7)})
    return sb.Safety(system, safe=sb.box({x1: (1, 6)}) & cube([x2, x3], 0, 10), horizon=10)


LAWS = {
    car_park: {u1: 1, u2: -0.4 - 0.06 * x2},
    noisy_van_der_pol: {u: -(2 + x2) / 5},
    parcel_leg: {u1: -0.5, u2: (x1 - 1) / 8},
    pendulum: {u: -0.25 * x1 - 0.1 * x2},
    building: {u: 19},
}


def closed(problem):
    """One of the problems in `LAWS`, under its law."""
    spec = problem()
    return dataclasses.replace(spec, system=spec.system.with_controller(LAWS[problem]))
