"""Example 1 of Chen, Li and Yin: proven bounds on staying safe, and on reaching a target safely."""

import sympy as sp
from SumOfSquares import SOSProblem
from sympy.stats import Uniform

import sos_barriers as sb

x, w = sp.Symbol("x"), Uniform("w", -1, 1)
system = sb.System(states=[x], dynamics=[(w - 0.5) * x])
start, safe = sb.point({x: -0.9}), sb.box({x: (-1, 1)})

# One call builds, solves and proves.
safety = sb.Safety(system, initial=start, safe=safe, horizon=50)
print(sb.certify(safety, "dsbc", degree=6, alpha=1.002))
print(sb.certify(safety, "time-varying", degree=10))
print(sb.simulate(safety), end="\n\n")

# Or add the barrier to a SumOfSquares model, and solve that on the fast path.
reach = sb.ReachAvoid(system, initial=start, safe=safe, target=sb.box({x: (-0.6, 0.6)}), horizon=50)
prob = SOSProblem()
barrier = prob.add_barrier_constraint(reach, "rabc", degree=14, alpha=1.06)
prob.set_objective("max", barrier.bound)
sb.solve(prob)
print(barrier.certificate())
print(sb.simulate(reach))
