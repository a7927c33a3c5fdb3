"""Loops of four to a hundred coupled states, as control engineers have them. Each function gives a specification."""

import numpy as np
import sympy as sp
from scipy.linalg import expm
from sympy.stats import Normal

import sos_barriers as sb


def start_at(states, values):
    return sb.point(dict(zip(states, values, strict=True)))


def within(states, limit):
    return sb.box(dict.fromkeys(states, (-limit, limit)))


def lane_keeping(half_width=0.3, horizon=200):
    """A car's offset from the middle of its lane, under a side wind and a linear steering law."""
    m = np.array([[0, 1, 0, 0], [0, -6.8, 203.4, 1.6], [0, 0, 0, 1], [0, 0.9, -26.8, -6.9]])
    closed = np.eye(4) + 0.05 * (m - np.outer([0, 101.7, 0, 61.3], [0.05, 0.005, 0.4, 0.03]))
    system = sb.System.from_matrices(closed.round(12), G=[[0], [0.1], [0], [0.02]])
    xs = system.states
    return sb.Safety(system, initial=start_at(xs, [0.05, 0, 0, 0]), safe=within(xs[:1], half_width), horizon=horizon)


def wide_lane():
    return lane_keeping(0.5)


def quadrotor_matrices():
    """A, B and G near hovering. The states are position, velocity, angles and rates, three of each."""
    a, b, g = np.eye(12), np.zeros((12, 4)), np.zeros((12, 3))
    a[0:3, 3:6] = a[6:9, 9:12] = g[3:6] = b[9:12, 1:4] = 0.05 * np.eye(3)
    a[3, 7], a[4, 6], b[5, 0] = 0.4905, -0.4905, 0.05
    return a, b, g


def hovering(system, limit, horizon):
    xs = system.states
    return sb.Safety(
        system, initial=start_at(xs, [0.1, -0.1, 0.1, *[0] * 9]), safe=within(xs[:3], limit), horizon=horizon
    )


def quadrotor(horizon=100):
    a, b, g = quadrotor_matrices()
    gains = np.zeros((4, 12))
    gains[0, [2, 5]] = gains[3, [8, 11]] = -0.96, -1.71
    gains[1, [1, 4, 6, 9]] = 0.88, 1.79, -13.14, -5.27
    gains[2, [0, 3, 7, 10]] = -0.88, -1.79, -13.14, -5.27
    return hovering(sb.System.from_matrices((a + b @ gains).round(12), G=g), 0.8, horizon)


def steered_quadrotor():
    return hovering(sb.System.from_matrices(*quadrotor_matrices(), inputs=[(-4, 4)] * 4), 0.5, 100)


def rod(horizon=50):
    """Heat in a rod of 100 cells. The mean temperature of each fifth must stay within 1."""
    diffusion = -2 * np.eye(100) + np.eye(100, k=1) + np.eye(100, k=-1)
    system = sb.System.from_matrices(expm(20 * diffusion), G=0.3 * np.eye(100))
    means, xs = np.kron(np.eye(5), np.full(20, 0.05)), system.states
    safe = sb.polytope(np.vstack([means, -means]), np.ones(10), xs)
    return sb.Safety(system, initial=start_at(xs, [0] * 100), safe=safe, horizon=horizon)


def cart_pole():
    """An inverted pendulum on a cart, under a law that saturates."""
    p, v, a, r = xs = sp.symbols("p v a r")
    z, sin, cos = Normal("z", 0, 1), sp.sin(a), sp.cos(a)
    u = sp.Max(-10, sp.Min(10, 2.5 * p + 4 * v + 35 * a + 7 * r))
    force = (u + 0.05 * r**2 * sin - 0.981 * sin * cos) / (1 + 0.1 * sin**2)
    step = [p + 0.02 * v, v + 0.02 * force + 0.02 * z, a + 0.02 * r, r + 0.3924 * sin - 0.04 * force * cos - 0.04 * z]
    return sb.Safety(sb.System(xs, step), initial=start_at(xs, [0] * 4), safe=within([p, a], 0.2), horizon=250)


def drone():
    """A drone in a vertical plane, which tilts its thrust to move sideways."""
    p, h, a, v, s, r = xs = sp.symbols("p h a v s r")
    dt, g = sp.Rational(1, 20), sp.Rational(981, 100)
    force = g - 4 * h - 3 * s
    step = [
        *(p + dt * v, h + dt * s, a + dt * r),
        v - dt * force * sp.sin(a) + Normal("z1", 0, 0.03),
        s + dt * (force * sp.cos(a) - g) + Normal("z2", 0, 0.03),
        r + dt * (12 * p + 10 * v - 60 * a - 12 * r),
    ]
    return sb.Safety(sb.System(xs, step), initial=start_at(xs, [0] * 6), safe=within([p, h], 0.5), horizon=100)


def rendezvous_matrices():
    """A, B and G of SReachTools' spacecraft, rounded."""
    table = np.array(
        [
            [1.00063, 0, 19.9986, 0.41004, 0.66664, 0.00911],
            [-0.00001, 1, -0.41004, 19.9944, -0.00911, 0.66657],
            [0.00006, 0, 0.99979, 0.041, 0.06666, 0.00137],
            [0, 0, -0.041, 0.99916, -0.00137, 0.06665],
        ]
    )
    return table[:, :4], table[:, 4:], np.diag(np.sqrt([1e-4, 1e-4, 5e-8, 5e-8]))


def rendezvous():
    """Approach within a cone of sight for four steps, and be at the dock, nearly at rest, at the fifth."""
    x, y, vx, vy = xs = sp.symbols("x y vx vy")
    system = sb.System.from_matrices(*rendezvous_matrices(), states=xs, inputs=[(-0.1, 0.1)] * 2)
    cone = (x <= -y) & (-x <= -y) & (y >= -2) & within([vx, vy], 0.5)
    dock = sb.box({x: (-0.1, 0.1), y: (-0.1, 0)}) & within([vx, vy], 0.01)
    task = sb.always(cone, within=4) & sb.always(dock, within=(5, 5))
    return sb.Temporal(system, initial=start_at(xs, [-0.75, -0.75, 0, 0]), formula=task, horizon=5)
