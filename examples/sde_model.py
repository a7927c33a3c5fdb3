"""A hand-written SumOfSquares model for a stochastic differential equation gains a barrier.

The model looks for a Lyapunov function of a noisy Duffing oscillator, with the least offset c in LV <= -V/2 + c.
The barrier then asks that the same V also prove that the state stays in a box, at every instant, with probability 0.9.
"""

import sympy as sp
from SumOfSquares import SOSProblem, poly_variable

import sos_barriers as sb

x, y, c = sp.symbols("x y c")
sde = sb.SDE([x, y], drift=[y, -x - y - x**3 / 2], diffusion=[0, 0.4])

prob = SOSProblem()
V = poly_variable("V", [x, y], 4)
disc = 9 - x**2 - y**2
s = poly_variable("s", [x, y], 4)
prob.add_sos_constraint(s, [x, y])
prob.add_sos_constraint(V - (x**2 + y**2) / 100, [x, y])
prob.add_sos_constraint(c - V / 2 - sde.generator(V) - s * disc, [x, y])
prob.set_objective("min", prob[c])
sb.solve(prob)
print(f"Alone, the least offset is {prob.value:.5f}.")

safe = sb.box({x: (-1.5, 1.5), y: (-2, 2)})
spec = sb.Safety(sde, initial=sb.ball({x: 0, y: 0}, 0.1), safe=safe, horizon=2.5)
barrier = prob.add_barrier_constraint(spec, v=V, alpha=1)
prob.add_constraint(barrier.bound >= 0.9)
sb.solve(prob)

print(f"With the barrier, it is {prob.value:.5f}.")
print(barrier.certificate())
