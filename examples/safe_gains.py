"""The gains k for which the loop x+ = 1.1 x - k x + w is safe, from one SumOfSquares model.

The model is a plain one: it seeks a polynomial V(x, k) that is nowhere negative. The barrier then makes V a bound on
the risk for every gain at once, and the objective makes that bound good for as many gains as it can.
"""

import sympy as sp
from SumOfSquares import SOSProblem, poly_variable
from sympy.stats import Normal

import sos_barriers as sb

x, k = sp.symbols("x k")
loop = sb.System([x], [1.1 * x - k * x + Normal("w", 0, 0.1)], parameters={k: (0.1, 2.1)})
spec = sb.Safety(loop, initial=sb.point({x: 0}), safe=abs(x) <= 1, horizon=20)

prob = SOSProblem()
V = poly_variable("V", [x, k], 8)
prob.add_sos_constraint(V, [x, k])

barrier = prob.add_barrier_constraint(spec, v=V, alpha=1)
prob.set_objective("max", barrier.mean)
sb.solve(prob)

certificate = barrier.certificate()
gains = certificate.region(0.9).subs(x, 0).as_set()
print(f"From x = 0, safety with probability 0.9 is proven for the gains in {gains.evalf(3)}.")
for gain in (0.1, 0.3, 1.1, 1.9, 2.1):
    print(f"With k = {gain}, the probability is at least {certificate.bound_at({x: 0, k: gain}):.4f}.")
