"""The DSBC program for ring(n), written by hand on SumOfSquares.py. It is the benchmark's baseline."""

import sympy as sp
from SumOfSquares import SOSProblem, poly_variable


def ring_by_hand(n, degree, horizon=10):
    """The solver's lower bound on safety, at alpha = 1 on the domain [-1.2, 1.2]^n."""
    xs, ws = list(sp.symbols(f"x1:{n + 1}")), sp.symbols(f"w1:{n + 1}")
    beta, delta = sp.symbols("beta delta")
    v = poly_variable("v", xs, degree)

    step = {xs[i]: 0.8 * xs[i] + 0.1 * xs[(i + 1) % n] + ws[i] for i in range(n)}
    expected = sum(
        coefficient * sp.prod(0 if k % 2 else 0.3**k / (k + 1) for k in powers)
        for powers, coefficient in sp.Poly(v.xreplace(step), *ws).terms()
    )

    prob = SOSProblem()
    names = (f"s{k}" for k in range(10**6))

    def require(p, sides):
        for x, (lo, hi) in zip(xs, sides, strict=True):
            multiplier = poly_variable(next(names), xs, degree - 2)
            prob.add_sos_constraint(multiplier, xs)
            p -= multiplier * (x - lo) * (hi - x)
        prob.add_sos_constraint(sp.expand(p), xs)

    require(v, [(-1, 1)] * n)
    require(v + beta - expected, [(-1, 1)] * n)
    require(delta - v, [(-0.1, 0.1)] * n)
    for i in range(n):
        for side in ((-1.2, -1), (1, 1.2)):
            slab = [side if j == i else (-1.2, 1.2) for j in range(n)]
            require(v - 1, slab)
            require(v + horizon * beta - 1, slab)
    prob.set_objective("min", prob[delta] + horizon * prob[beta])
    prob.solve(solver="cvxopt")
    return 1 - prob.value


if __name__ == "__main__":
    print(f"ring(1) at degree 4, by hand and not proven: {ring_by_hand(1, 4):.5f}")
