"""The largest region from which an oscillator is proven safe, under a constraint of our own. Writes largest_region.png.

The constraint is plain SumOfSquares: by the S-procedure, the bound must be above 0.95 all over a flat ellipse of
starts. What freedom is left goes to the bound's mean.
"""

import numpy as np
from design_problems import oscillator, x, y
from SumOfSquares import SOSProblem, poly_variable

import sos_barriers as sb

ellipse = 1 - (x / 0.8) ** 2 - (y / 0.3) ** 2
prob = SOSProblem()
multiplier = poly_variable("s", [x, y], 6)
prob.add_sos_constraint(multiplier, [x, y])

barrier = prob.add_barrier_constraint(oscillator(), "dsbc", degree=8, alpha=1)
prob.add_sos_constraint(barrier.expression - 0.951 - multiplier * ellipse, [x, y])
prob.set_objective("max", barrier.mean)
sb.solve(prob)

certificate = barrier.certificate()
states = np.random.default_rng(0).uniform(-1, 1, (10_000, 2))
print(f"0.95 is proven on about {np.mean(certificate.bound_at(states) >= 0.95):.0%} of the box.")
print(sb.certify_on_grid(oscillator(initial=certificate.region(0.95)), cells=60))

ax, angles = certificate.plot(region=0.95, runs=0), np.linspace(0, 2 * np.pi)
ax.plot(0.8 * np.cos(angles), 0.3 * np.sin(angles), "w--")
ax.figure.savefig("largest_region.png", dpi=120)
print("Wrote largest_region.png.")
