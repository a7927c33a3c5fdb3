"""Both sides of every template, and simulation, against finite differences on drawn one-state equations."""

import math

import numpy as np
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy.stats import DiscreteUniform, Uniform

import sos_barriers as sb
from tests.continuous.finite_differences import Problem, d, solve, w, x

R = sp.Rational
# For each distribution of a jump's size, its values and their weights.
DRAWS = {
    sp.S.Zero: ((0, 1),),
    DiscreteUniform("coin", [-1, 2]): ((-1, 0.5), (2, 0.5)),
    Uniform("w", -1, 1): tuple((value, 1 / 40) for value in np.linspace(-0.975, 0.975, 40)),
}


def one_of(*values):
    return st.sampled_from([R(str(value)) if isinstance(value, int | float) else value for value in values])


@st.composite
def problems(draw):
    """A `Problem`, and the same as a specification."""
    rough = one_of(0, 0, 0, x**3, sp.sin(3 * x), sp.sign(x - R(1, 4)), sp.Abs(x), sp.Max(x, 0), sp.sqrt(x + 2))
    drift = draw(one_of(0, 0.5, -0.5)) + draw(one_of(-1, 0, 1, -3)) * x + draw(one_of(-0.5, 0.5)) * draw(rough)
    shape = one_of(1, 1, 1 + x / 2, 1 + x**2, sp.sqrt(x + 2), sp.Piecewise((1, x > 0), (R(3, 2), True)))
    diffusion = draw(one_of(0.7, 0.4, 1)) * draw(shape)
    pushes = draw(st.sampled_from([(0,), (0,), (0,), (R(-1, 4), R(1, 4))]))
    drift += d * draw(one_of(1, x)) if len(pushes) > 1 else 0
    landing = one_of(x + R(1, 2), x - 3, -x, x / 2 + w / 2, x + w / 4, R(-1), R(1))
    jumps = draw(st.lists(st.tuples(one_of(0.5, 2, x**2), landing, st.sampled_from(list(DRAWS))), max_size=2))
    lo, hi = draw(one_of(-1, -0.5, -sp.sqrt(2))), draw(one_of(1, 0.75, sp.pi / 3))
    # A horizon that is far too short or too long tests the arithmetic.
    horizon = draw(st.sampled_from([1, R(1, 4), 3, math.inf, R(1, 100), 1000]))
    below, above, final = draw(st.sampled_from([(0, 0, 1), (0, 1, 0), (1, 1, 0), (1, 0, 0)]))
    sde = sb.SDE(
        [x],
        [drift],
        [diffusion],
        jumps=[(rate, [after.subs(w, noise)]) for rate, after, noise in jumps],
        disturbances={d: draw(st.sampled_from([pushes, set(pushes)]))} if len(pushes) > 1 else None,
    )
    left, right = (sp.Rel(x, end, side + draw(st.sampled_from(["", "="]))) for end, side in ((lo, "<"), (hi, ">")))
    start = draw(one_of(0, 0.4, -0.3))
    initial = draw(st.sampled_from([sp.Eq(x, start), sb.box({x: (start, start + R(1, 10))})]))
    safe, target = ~left & ~right, sp.Or(*(end for end, wins in ((left, below), (right, above)) if wins))
    if final:
        spec = sb.Safety(sde, initial=initial, safe=safe, horizon=horizon)
    else:
        spec = sb.ReachAvoid(sde, initial=initial, safe=safe | target, target=target, horizon=horizon)
    jumps = tuple((rate, after, DRAWS[noise if after.has(w) else sp.S.Zero]) for rate, after, noise in jumps)
    return Problem(drift, diffusion, lo, hi, horizon, below, above, final, jumps, pushes), spec


@st.composite
def methods(draw):
    template = draw(st.sampled_from(["time-varying", None]))
    option = {"knots": one_of(2, 1, 4)} if template else {"alpha": one_of(1, 1.5, 0.5, 1.01, 8, 0.1)}
    return {"template": template, "degree": draw(st.sampled_from([6, 2, 4, 10])), **draw(st.fixed_dictionaries(option))}


def check(problem, spec, method, side):
    """The certificate's bound, once it and `bound_at` are found to be on the right side of the solution."""
    certificate = sb.certify(spec, side=side, **method)
    states = np.linspace(float(problem.lo), float(problem.hi), 13)[1:-1]
    initial = spec.initial.as_set()
    starts = np.linspace(float(initial.inf), float(initial.sup), 3)
    bounds = [*(certificate.bound_at([state]) for state in states), *[certificate.bound] * 3]
    values, errors = solve(problem, [*states, *starts])
    excess = (bounds - values) * (1 if side == "lower" else -1)
    assert (excess <= errors).all(), (excess, errors)
    return certificate.bound


def test_the_finite_differences_are_right():
    known = [
        (Problem(-x, 0.5, -1, 1, 5), 0, 1 - 0.14747),
        (Problem(x - x**3, 0.5, -2, 0, 5), -1, 1 - 0.21081),
        (Problem(-x, x / sp.sqrt(2), -1, -0.1, math.inf, above=1, final=0), -0.8, 0.672327),
        (Problem(0, 0.01, -1, 1, 1, jumps=((1, x + 2, ((0, 1),)),)), 0, math.exp(-1)),
        (Problem(d, 1, 0, 1, math.inf, above=1, final=0, pushes=(1, -0.5)), 0.5, 1 / (1 + math.exp(0.5))),
    ]
    for problem, start, truth in known:
        (value,), (error,) = solve(problem, [start])
        assert abs(value - truth) <= error < 0.02


def test_both_sides_hold():
    widths = []

    @settings(max_examples=settings().max_examples // 4)
    @given(problems(), methods())
    def each(drawn, method):
        problem, spec = drawn
        if "alpha" in method and problem.horizon >= 1000:  # For ever needs it, and exp(−a·T) must have a size.
            method["alpha"] = 1
        lower, upper = (check(problem, spec, method, side) for side in ("lower", "upper"))
        widths.append(upper - lower)

    each()
    assert np.mean(np.array(widths) < 0.5) > 0.4


@settings(max_examples=settings().max_examples // 6)
@given(problems().filter(lambda drawn: drawn[0].horizon <= 3))
def test_simulation_agrees(drawn):
    problem, spec = drawn
    (value,), (error,) = solve(problem, [0])
    lo, hi = sb.simulate(spec, start=[0], runs=2000, confidence=0.9999).interval
    # The worst disturbance that simulation finds may not be the worst there is.
    assert value - error <= hi and (lo <= value + error or len(problem.pushes) > 1)
