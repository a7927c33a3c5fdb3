"""A saturated loop inside a SumOfSquares model: a barrier that also stays flat round the origin, at a known price."""

import sympy as sp
from problems import saturated, x
from SumOfSquares import SOSProblem, poly_variable

import sos_barriers as sb

prob = SOSProblem()

# The model as it was: the least `peak` with V <= peak wherever |x| <= 0.6.
V, multiplier, peak = poly_variable("V", [x], 8), poly_variable("s", [x], 6), sp.Symbol("peak")
prob.add_sos_constraint(multiplier, [x])
prob.add_sos_constraint(sp.expand(peak - V - multiplier * (0.36 - x**2)), [x])
prob.set_objective("min", prob[peak])

# V must now also prove that the saturated loop is safe with probability 0.95.
barrier = prob.add_barrier_constraint(saturated(), "time-varying", v=V)
prob.add_constraint(barrier.bound >= 0.95)
sb.solve(prob)

print(f"The risk from any |x| <= 0.6 is about {prob.value:.3f} at most.")
print(barrier.certificate())
