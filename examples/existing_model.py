"""A hand-written SumOfSquares model that gains a barrier in four lines.

The model looks for a Lyapunov function of a noisy oscillator, with the least offset c in E V(f) <= 0.9 V + c.
The barrier then asks that the same V also prove a safety probability of 0.9.
"""

import sympy as sp
from SumOfSquares import SOSProblem, poly_variable
from sympy.stats import Normal

import sos_barriers as sb

x, y, c = sp.symbols("x y c")
system = sb.System([x, y], [0.8 * x + 0.3 * y, -0.3 * x + 0.7 * y + Normal("w", 0, 0.1)])

prob = SOSProblem()
V = poly_variable("V", [x, y], 4)
prob.add_sos_constraint(V - (x**2 + y**2) / 10, [x, y])
prob.add_sos_constraint(0.9 * V + c - system.expect(V), [x, y])
prob.set_objective("min", prob[c])
sb.solve(prob)
print(f"Alone, the least offset is {prob.value:.5f}.")

spec = sb.Safety(system, initial=sb.ball({x: 0, y: 0}, 0.1), safe=sb.box({x: (-1, 1), y: (-1, 1)}), horizon=20)
barrier = prob.add_barrier_constraint(spec, v=V, alpha=1)
prob.add_constraint(barrier.bound >= 0.9)
sb.solve(prob)

print(f"With the barrier, it is {prob.value:.5f}.")
print(barrier.certificate())
