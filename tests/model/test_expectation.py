import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from SumOfSquares import poly_variable
from sympy.stats import MultivariateNormal, Normal, Uniform

import sos_barriers as sb
from sos_barriers._kernel.game.cases import case_everywhere
from sos_barriers._kernel.game.game import game_of
from sos_barriers._model.expressions import read_polynomial, to_sympy
from sos_barriers._model.specs import exact_model
from sos_barriers.testing import systems

x, y, a, u, w = sp.symbols("x y a u w")
R = sp.Rational
UNIT, SHIFTED = Uniform("p", 0, 1), Normal("q", 2, 3)


def test_substitution_is_simultaneous():
    assert sb.System([x, y], [y, x]).expect(x - 2 * y) == y - 2 * x


@pytest.mark.parametrize(
    ("dynamics", "p", "expected"),
    [
        ([x + UNIT, y], x**3, x**3 + R(3, 2) * x**2 + x + R(1, 4)),
        ([SHIFTED, y], x**3, 2**3 + 3 * 2 * 9),
        ([x + UNIT, y + UNIT], x * y, x * y + x / 2 + y / 2 + R(1, 3)),
        ([UNIT * SHIFTED, y], x**2, R(13, 3)),
        ([x * UNIT**2, y], x**2, x**2 / 5),
    ],
    ids=["uniform on [0, 1]", "normal with a mean", "one noise in two equations", "product", "square"],
)
def test_skewed_noise_has_exact_moments(dynamics, p, expected):
    assert sp.expand(sb.System([x, y], dynamics).expect(p) - expected) == 0


@pytest.mark.parametrize("cov", [[[0.1, 0.03], [0.03, 0.2]], [[1, 2], [2, 4]], [[0.5, 0], [0, 0]]], ids=str)
def test_correlated_normal_noise_obeys_isserlis(cov):
    (s, c), (_, t) = ([R(str(entry)) for entry in row] for row in cov)
    law = stats.multivariate_normal(cov=cov, allow_singular=True)
    system = sb.System([x, y], [u, w], {(u, w): law})
    assert system.expect(x * y + x**2 * y**2 + x**3 * y) == c + s * t + 2 * c**2 + 3 * s * c


def test_a_random_vector_is_used_by_its_components():
    z = MultivariateNormal("z", [1, 0], [[2, 1], [1, 3]])
    assert sb.expectation(z[0] * z[1] + z[0] ** 2) == 4


def test_switching_between_modes():
    system = sb.System([x], [u * x + w], {(u, w): sb.Discrete([(0.5, 0), (2, 1)], [0.75, 0.25])})
    assert sp.expand(system.expect(x**2) - (R(3, 4) * (x / 2) ** 2 + (2 * x + 1) ** 2 / 4)) == 0


def test_unknown_coefficients_pass_through_linearly():
    system, v = sb.System([x], [x / 2 + UNIT]), poly_variable("c", [x], 3)
    parts = sum(c * system.expect(x**k) for (k,), c in sp.Poly(v, x).terms())
    assert sp.expand(system.expect(v) - parts) == 0
    assert sb.expectation(sp.Matrix([a * w, sp.sin(a) * w**2]), {w: sb.Moments([1, 5])}) == sp.Matrix(
        [a, 5 * sp.sin(a)]
    )


@given(system=systems(), data=st.data())
def test_the_operator_agrees_with_sampling(system, data):
    xs = system.states
    powers = st.lists(st.sampled_from(xs), min_size=1, max_size=3).map(sp.prod)
    p = sum(c * m for m, c in data.draw(st.dictionaries(powers, st.sampled_from([1, -2, 3]), min_size=1)).items())
    start = [data.draw(st.integers(-2, 2)) for _ in xs]
    spec = sb.Safety(system, initial=sp.true, safe=sp.true, horizon=1)
    values = sp.lambdify(xs, p)(*sb.simulate(spec, runs=20_000, start=start, trajectories=True).trajectories[:, 1].T)
    mean = system.expect(p)
    error = float(mean.subs(dict(zip(xs, start, strict=True)))) - np.mean(values)
    assert abs(error) <= 6 * np.std(values) / np.sqrt(len(values)) + 1e-9
    # The checker uses a second route, on FLINT polynomials.
    game = game_of(exact_model(sb.Safety(system, safe=sp.true, horizon=1)))
    checked, _ = case_everywhere(game).expect(read_polynomial(p, xs, "p"))
    assert sp.expand(to_sympy(checked, xs) - mean) == 0
