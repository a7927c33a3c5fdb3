"""Reach-avoid in the plane, past a round obstacle, with correlated noise. Writes planar_obstacle.png."""

import sys

import sympy as sp
from scipy.stats import multivariate_normal

import sos_barriers as sb

x, y, wx, wy = sp.symbols("x y wx wy")
gusts = multivariate_normal(cov=[[0.004, 0.002], [0.002, 0.003]])
system = sb.System([x, y], [0.7 * x + 0.2 * y + wx, -0.2 * x + 0.7 * y + wy], noise={(wx, wy): gusts})
spec = sb.ReachAvoid(
    system,
    initial=sb.ball({x: -0.65, y: 0.3}, 0.05),
    safe=sb.box({x: (-1, 1), y: (-1, 1)}) & ~sb.ball({x: -0.35, y: 0.7}, 0.2),
    target=sb.ball({x: 0, y: 0}, 0.25),
    horizon=10,
)

degree = 4 if "--quick" in sys.argv else 8
certificate = sb.certify(spec, "rabc", degree=degree, alpha=1.5)
print(certificate)
print(sb.certify(spec, "time-varying", degree=degree))
print(sb.simulate(spec))
certificate.plot().figure.savefig("planar_obstacle.png", dpi=120)
print("Wrote planar_obstacle.png.")
