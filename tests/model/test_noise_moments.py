"""Each law against the density that its own library gives it."""

import json
import math
import pickle
import subprocess
import sys
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats
from sympy import stats as sym

from sos_barriers._kernel.distributions.base import end_to_float
from sos_barriers._kernel.distributions.saved import distribution_from_data
from sos_barriers._kernel.exact.intervals import Interval
from sos_barriers._kernel.exact.numbers import to_float
from sos_barriers._model.noise import Discrete, Moments, as_distribution
from sos_barriers._model.noise.sampling import quadrature, sample
from sos_barriers._model.noise.writing import to_data

seeded = settings(derandomize=True, deadline=None, max_examples=4, database=None)
x = sp.Symbol("x")
ORDERS = np.arange(6)


def decimals(lo, hi):
    return st.integers(round(lo * 100), round(hi * 100)).map(lambda n: n / 100)


# A location, a scale, two shapes that differ, and a probability that is not a half.
parameters = st.tuples(
    decimals(0.3, 2) | decimals(-2, -0.3),
    decimals(0.3, 0.9) | decimals(1.1, 2),
    decimals(1.5, 2.5),
    decimals(3, 5),
    decimals(0.1, 0.45),
)

SCIPY = {
    "uniform": lambda m, s, a, b, p: stats.uniform(m, s),
    "norm": lambda m, s, a, b, p: stats.norm(scale=s, loc=m),
    "expon": lambda m, s, a, b, p: stats.expon(m, s),
    "gamma": lambda m, s, a, b, p: stats.gamma(a, m, scale=s),
    "erlang": lambda m, s, a, b, p: stats.erlang(int(b), m, s),
    "chi2": lambda m, s, a, b, p: stats.chi2(b, m, s),
    "beta": lambda m, s, a, b, p: stats.beta(b=b, a=a, loc=m, scale=s),
    "triang": lambda m, s, a, b, p: stats.triang(p, m, s),
    "laplace": lambda m, s, a, b, p: stats.laplace(m, s),
    "lognorm": lambda m, s, a, b, p: stats.lognorm(p, m, s),
    "truncnorm": lambda m, s, a, b, p: stats.truncnorm(-p, a, m, s),
    "truncnorm above": lambda m, s, a, b, p: stats.truncnorm(a, np.inf, m, s),
    "truncnorm below": lambda m, s, a, b, p: stats.truncnorm(-np.inf, -b, m, s),
    "halfnorm": lambda m, s, a, b, p: stats.halfnorm(m, s),
    "t": lambda m, s, a, b, p: stats.t(b + 9, m, s),
    "pareto": lambda m, s, a, b, p: stats.pareto(b + 9, m, s),
    "bernoulli": lambda m, s, a, b, p: stats.bernoulli(p, loc=-2),
    "binom": lambda m, s, a, b, p: stats.binom(int(5 * b), p, 3),
    "poisson": lambda m, s, a, b, p: stats.poisson(b, loc=-1),
    "randint": lambda m, s, a, b, p: stats.randint(-2, int(b), loc=1),
    "values": lambda m, s, a, b, p: stats.rv_discrete(values=([-1, 4], [p, 1 - p]))(loc=2),
    "weibull": lambda m, s, a, b, p: stats.weibull_min(a, m, s),
    "gumbel": lambda m, s, a, b, p: stats.gumbel_r(m, s),
    "skewnorm": lambda m, s, a, b, p: stats.skewnorm(a, m, s),
    "genpareto": lambda m, s, a, b, p: stats.genpareto(-p, m, s),
    "nbinom": lambda m, s, a, b, p: stats.nbinom(b, p, loc=1),
    "hypergeom": lambda m, s, a, b, p: stats.hypergeom(20, 7, int(b)),
}
SYMPY = {
    "Uniform": lambda m, s, a, b, p: (m, m + s),
    "Normal": lambda m, s, a, b, p: (m, s),
    "Exponential": lambda m, s, a, b, p: (s,),
    "Gamma": lambda m, s, a, b, p: (a, s),
    "Erlang": lambda m, s, a, b, p: (int(b), s),
    "ChiSquared": lambda m, s, a, b, p: (int(b),),
    "Beta": lambda m, s, a, b, p: (a, b),
    "Triangular": lambda m, s, a, b, p: (m, m + b, m + s),
    "Laplace": lambda m, s, a, b, p: (m, s),
    "LogNormal": lambda m, s, a, b, p: (m, p),
    "StudentT": lambda m, s, a, b, p: (b + 9,),
    "Pareto": lambda m, s, a, b, p: (s, b + 9),
    "Rayleigh": lambda m, s, a, b, p: (s,),
    "RaisedCosine": lambda m, s, a, b, p: (m, s),
}
SYMPY_DISCRETE = {
    "Bernoulli": lambda m, s, a, b, p: (p, b, m),
    "Binomial": lambda m, s, a, b, p: (int(b), p, b, m),
    "BetaBinomial": lambda m, s, a, b, p: (3, a, b),
    "Die": lambda m, s, a, b, p: (int(b),),
    "DiscreteUniform": lambda m, s, a, b, p: ([m, b, 7],),
    "Hypergeometric": lambda m, s, a, b, p: (12, 5, int(b)),
    "Poisson": lambda m, s, a, b, p: (b,),
    "Geometric": lambda m, s, a, b, p: (1 - p,),
    "FlorySchulz": lambda m, s, a, b, p: (1 - p,),
}


def law_of(obj):
    return as_distribution(obj, "The noise w")


def moments(law, orders=ORDERS):
    return [law.moment((int(k),)) for k in orders]


def integrated(pdf, cuts):
    """The moments and the absolute moments of a density that is smooth between the cuts."""
    cuts = np.unique(np.clip([*cuts, 0], min(cuts), max(cuts)))
    pieces = integrate.tanhsinh(
        lambda y, k: pdf(y) * y**k, cuts[:-1, None], cuts[1:, None], args=(ORDERS,), minlevel=5, maxlevel=6
    ).integral
    return pieces.sum(axis=0), np.abs(pieces).sum(axis=0)


def summed(values, masses):
    terms = np.array(masses, dtype=float)[:, None] * np.array(values, dtype=float)[:, None] ** ORDERS
    return terms.sum(axis=0), np.abs(terms).sum(axis=0)


def within_support(law, points):
    boxes = np.array([[(end_to_float(s.lo), end_to_float(s.hi)) for s in box] for box in law.support()])
    inside = (boxes[:, None, :, 0] <= points) & (points <= boxes[:, None, :, 1])
    return inside.all(axis=2).any(axis=0).all()


def assert_agrees(law, expected, sizes):
    """The moments, draws, quadrature rule and copies of a scalar law all fit the expected moments."""
    assert np.all(np.abs([to_float(m) for m in moments(law)] - expected) <= 1e-10 * sizes)

    count, variance = 20_000, expected[2] - expected[1] ** 2
    draws = sample(law, np.random.default_rng(0), count)
    assert draws.shape == (count, 1) and draws.dtype == np.float64
    for k in (1, 2):
        assert abs((draws**k).mean() - expected[k]) <= 5 * math.sqrt((expected[2 * k] - expected[k] ** 2) / count)

    nodes, weights = quadrature(law, 2000)
    assert len(nodes) <= 2000 and weights.min() > 0 and weights.sum() == pytest.approx(1, abs=1e-12)
    assert abs(weights @ nodes[:, 0] - expected[1]) <= 0.005 * math.sqrt(variance)
    assert weights @ (nodes[:, 0] - expected[1]) ** 2 == pytest.approx(variance, rel=0.03)
    assert within_support(law, np.vstack([draws, nodes]))
    assert_survives(law, [(int(k),) for k in ORDERS])


def assert_survives(law, powers):
    data = json.loads(json.dumps(to_data(law, max(map(sum, powers)))))
    for copy in (distribution_from_data(data), pickle.loads(pickle.dumps(law))):
        assert [copy.moment(p) for p in powers] == [law.moment(p) for p in powers]
        assert (copy.support(), copy.assumptions, str(copy)) == (law.support(), law.assumptions, str(law))
        assert to_data(copy, max(map(sum, powers))) == data


@pytest.mark.parametrize("name", SCIPY)
@seeded
@given(parameters)
def test_scipy_laws_fit_their_densities(name, values):
    frozen = SCIPY[name](*values)
    law, (lo, hi) = law_of(frozen), frozen.support()
    if isinstance(frozen.dist, stats.rv_discrete):
        atoms = np.arange(-10, 1000)
        assert_agrees(law, *summed(atoms, frozen.pmf(atoms)))
        assert within_support(law, atoms[frozen.pmf(atoms) > 0, None])
    else:
        m, s, *_, p = values
        assert_agrees(law, *integrated(frozen.pdf, np.clip([lo, m, m + p * s, m + 5 * s, hi], lo, hi)))
        ((side,),) = law.support()
        assert (end_to_float(side.lo), end_to_float(side.hi)) == pytest.approx((lo, hi), abs=1e-10)


@pytest.mark.parametrize("name", SYMPY)
@seeded
@given(parameters)
def test_sympy_laws_fit_their_densities(name, values):
    arguments = SYMPY[name](*(sp.Rational(str(value)) for value in values))
    variable = getattr(sym, name)("w", *arguments)
    distribution = variable.pspace.distribution
    pdf = sp.lambdify(x, distribution.pdf(x), ["scipy", "numpy"])
    lo, hi = float(distribution.set.inf), float(distribution.set.sup)
    cuts = np.clip([lo, *map(float, arguments), hi], lo, hi)
    assert_agrees(law_of(variable), *integrated(lambda y: np.nan_to_num(pdf(y)), cuts))


@pytest.mark.parametrize("name", SYMPY_DISCRETE)
@seeded
@given(parameters)
def test_discrete_sympy_laws_fit_their_probabilities(name, values):
    variable = getattr(sym, name)("w", *SYMPY_DISCRETE[name](*values))
    distribution = variable.pspace.distribution
    if hasattr(distribution, "dict"):
        table = dict(distribution.dict)
    else:
        pmf = sp.lambdify(x, distribution.pdf(x), "math")
        table = {k: pmf(k) for k in range(int(distribution.set.inf), 100)}
    assert_agrees(law_of(variable), *summed(list(table), list(table.values())))


@seeded
@given(parameters, st.sampled_from([-1, 1]))
def test_affine_expressions(values, sign):
    m, s, a, _, _ = values
    for variable, frozen in [
        (sym.Gamma("w", a, 1), stats.gamma(a)),
        (sym.Uniform("w", 1, 3), stats.uniform(1, 2)),
        (sym.Normal("w", 1, 2), stats.norm(1, 2)),
    ]:
        scale = sign * s
        cuts = scale * np.array([*frozen.support(), frozen.mean()]) + m
        expected = integrated(lambda y: frozen.pdf((y - m) / scale) / s, cuts)  # noqa: B023
        assert_agrees(law_of(scale * variable + m), *expected)


@seeded
@given(st.lists(decimals(-2, 2), min_size=9, max_size=9), st.integers(0, 2))
def test_multivariate_normal_fits_gauss_hermite_quadrature(numbers, rank):
    mean, factor = np.array(numbers[:3]), np.reshape(numbers[3:], (3, 2)) + np.eye(3, 2) / 3
    factor[:, rank:] = 0
    law = law_of(stats.multivariate_normal(mean, factor @ factor.T, allow_singular=True))
    nodes, weights = np.polynomial.hermite_e.hermegauss(6)
    points = mean + np.array([(u, v) for u in nodes for v in nodes]) @ factor.T
    weights = np.outer(weights, weights).ravel() / (2 * np.pi)
    powers = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 2, 1), (3, 1, 2), (2, 4, 3)]
    for p in powers:
        terms = weights * (points**p).prod(axis=1)
        assert abs(to_float(law.moment(p)) - terms.sum()) <= 1e-10 * max(np.abs(terms).sum(), 1)
    tolerance = 0.03 * (factor**2).sum() + 1e-9
    for rows in (sample(law, np.random.default_rng(0), 50_000), quadrature(law, 4096)[0]):
        assert np.abs(rows.mean(axis=0) - mean).max() <= tolerance
        assert np.abs(np.cov(rows.T, bias=True) - factor @ factor.T).max() <= tolerance
        assert within_support(law, rows)
    assert_survives(law, powers)


@pytest.mark.parametrize("make", [sym.MultivariateNormal, sym.Normal])
def test_sympy_normal_vectors_take_a_covariance(make):
    law = law_of(make("w", [1, 0.5], [[4, 0.1], [0.1, 0.3]]))
    assert [law.moment(p) for p in [(2, 0), (1, 1), (0, 2)]] == [5, fmpq(6, 10), fmpq(55, 100)]
    assert law.assumptions == ()


def test_a_component_without_variance_is_a_point():
    law = law_of(stats.multivariate_normal([1, 2], [[0, 0], [0, 1]], allow_singular=True))
    assert law.support() == ((Interval(fmpq(1), fmpq(1)), Interval()),)


@pytest.mark.parametrize("covariance", [[[1, 0.3], [0.1 + 0.2, 1]], [[1, 1], [1, 1 - 2e-16]]])
def test_a_covariance_spoilt_by_rounding_is_repaired(covariance):
    law = law_of(stats.multivariate_normal([0, 0], covariance, allow_singular=True))
    assert law.moment((1, 1)) ** 2 <= law.moment((2, 0)) * law.moment((0, 2))
    assert to_float(law.moment((1, 1))) == pytest.approx(covariance[0][1], rel=1e-15)
    assert "repaired" in law.assumptions[0]


@pytest.mark.parametrize(
    ("obj", "order", "expected"),
    [
        (sym.Normal("w", 0, sp.sqrt(sp.Rational(1, 10))), 4, fmpq(3, 100)),
        (sp.sqrt(2) * sym.Normal("w", 0, 1), 2, 2),
        (sym.Uniform("w", 0, 0.1), 100, fmpq(1, 101 * 10**100)),
        (sym.Bernoulli("w", 0.7, 0, 1), 1, fmpq(3, 10)),
        (sym.BetaBinomial("w", 3, 0.5, 2), 1, fmpq(3, 5)),
        (sym.FiniteRV("w", {0.1: 0.3, 2: 0.7}), 1, fmpq(143, 100)),
        (sym.Poisson("w", 5.2), 2, fmpq(3224, 100)),
        (stats.poisson(1), 100, int(sp.bell(100))),
        (stats.norm(0.3, 0), 3, fmpq(27, 1000)),
        (stats.uniform(0.1, 0.2), 1, fmpq(1, 5)),
        (stats.arcsine(), 2, fmpq(3, 8)),
        (stats.t(4.5), 4, fmpq(243, 5)),
        (stats.rv_discrete(values=([0.1, 2], [0.5, 0.5])), 1, fmpq(21, 20)),
        (Discrete(np.array([0.1, 0.3], dtype=np.float32)), 1, fmpq(1, 5)),
        (Discrete(sp.Matrix([1, 2]), [Fraction(1, 3), sp.Rational(2, 3)]), 1, fmpq(5, 3)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_exact_moments(obj, order, expected):
    law = law_of(obj)
    assert (law.moment((order,)), law.assumptions) == (expected, ())


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy is older than its new interface")
def test_the_new_scipy_interface():
    laws = [
        stats.Normal(mu=1, sigma=2),
        stats.Normal(),
        stats.Uniform(a=-1, b=0.3),
        stats.Binomial(n=3, p=0.2),
    ]
    assert [str(law_of(law)) for law in laws] == [
        "normal(mean=1, variance=4)",
        "normal(mean=0, variance=1)",
        "uniform(lo=-1, hi=0.3)",
        "binomial(n=3, p=0.2)",
    ]


def central(law, order, centre):
    return sum(math.comb(order, k) * law.moment((k,)) * (-centre) ** (order - k) for k in range(order + 1))


def precise(value):
    return mpmath.mpf(int(value.p)) / int(value.q)


@pytest.mark.parametrize(("a", "b"), [(-1, 2), (40, np.inf), (-1001, -1000), (3, 3 + 2**-10)])
def test_truncated_normal_moments_have_forty_digits_after_a_shift(a, b):
    law, edge = law_of(stats.truncnorm(a, b, loc=1000)), min(a, b, key=abs)
    with mpmath.workdps(50):
        # In units of the distance over which the density falls, or of the whole interval.
        unit = mpmath.mpf(min(1 / abs(edge), b - a))
        cuts = sorted({min(max(t, (a - edge) / unit), (b - edge) / unit) for t in (-200, -20, 0, 20, 200)})
        mass, moment = (
            mpmath.quad(lambda t, k=k: t**k * mpmath.exp(-edge * unit * t - (unit * t) ** 2 / 2), cuts) for k in (0, 11)
        )
        assert abs(precise(central(law, 11, fmpq(1000 + edge))) / (unit**11 * moment / mass) - 1) < 1e-40
    assert "rounded" in law.assumptions[0]


def test_a_narrow_log_normal_keeps_its_central_moments():
    law = law_of(stats.lognorm(1e-6, scale=1000))
    with mpmath.workdps(200):
        terms = [(-1) ** k * math.comb(12, k) * mpmath.exp(mpmath.mpf(k * k) / (2 * 10**12)) for k in range(13)]
        assert abs(precise(central(law, 12, fmpq(1000))) / (1000**12 * sum(terms)) - 1) < 1e-40
    assert "rounded" in law.assumptions[0]


@pytest.mark.parametrize(
    ("obj", "ends"),
    [
        (sym.Uniform("w", -sp.sqrt(3), sp.pi), (-sp.sqrt(3), sp.pi)),
        (sym.Uniform("w", -sp.pi, sp.sqrt(3)), (-sp.pi, sp.sqrt(3))),
        (sp.E - sp.sqrt(2) * sym.Beta("w", 2, 3), (sp.E - sp.sqrt(2), sp.E)),
        (Moments([0], (-sp.sqrt(2), sp.sqrt(5))), (-sp.sqrt(2), sp.sqrt(5))),
        (stats.cosine(), (-sp.pi, sp.pi)),
        (stats.genpareto(-0.3), (0, sp.Rational(10, 3))),
    ],
    ids=lambda value: type(value).__name__,
)
def test_supports_are_rounded_outwards(obj, ends):
    law = law_of(obj)
    ((side,),) = law.support()
    assert 0 <= ends[0] - sp.Rational(str(side.lo)) < 1e-10 and 0 <= sp.Rational(str(side.hi)) - ends[1] < 1e-10
    assert any("rounded" in note or "numerical" in note for note in law.assumptions)
    assert_survives(law, [(1,)])


@pytest.mark.parametrize(
    ("obj", "order", "expected"),
    [
        (stats.weibull_min(0.5), 60, math.factorial(120)),
        (stats.dgamma(0.5), 2, 0.75),
        (stats.rdist(1), 4, 3 / 8),
        (stats.lomax(4.5), 4, 24 / (3.5 * 2.5 * 1.5 * 0.5)),
        (stats.chi(10**4), 2, 10**4),
        (stats.zipf(7), 2, special.zeta(5) / special.zeta(7)),
        (stats.rv_histogram(([1, 0, 3], [0, 0.7, 1.4, 2.1]), density=False), 1, 1.4),
        (sym.Frechet("w", 5, 1, -0.5), 1, math.gamma(0.8) - 0.5),
        (sym.Kumaraswamy("w", 2, 3), 2, 1 / 4),
        (sym.Kumaraswamy("w", 0.5, 0.5), 1, 8 / 15),
        (sym.UniformSum("w", 4), 2, 4 + 1 / 3),
        (sym.Skellam("w", 2, 3), 2, 6),
        (sym.ContinuousRV(x, sp.Piecewise((1 - abs(x), abs(x) < 1), (0, True))), 2, 1 / 6),
        (sym.DiscreteRV(x, 2**-x, sp.S.Naturals), 2, 6),
    ],
    ids=lambda value: type(value).__name__,
)
def test_awkward_densities(obj, order, expected):
    law = law_of(obj)
    assert to_float(law.moment((order,))) == pytest.approx(expected, rel=1e-9)
    assert "numerical" in law.assumptions[0]
    assert_survives(law, [(order,)])


@pytest.mark.parametrize("obj", [stats.logistic(1000, 0.001), sym.Logistic("w", 1000, 0.001)], ids=["scipy", "sympy"])
def test_numerical_moments_lose_nothing_to_a_shift(obj):
    assert to_float(central(law_of(obj), 4, fmpq(1000))) == pytest.approx(7e-12 * np.pi**4 / 15, rel=1e-11, abs=0)


def test_a_subclass_is_not_taken_for_the_law_whose_name_it_has():
    class Ramp(stats.rv_continuous):
        def _pdf(self, y):
            return 2 * y

    law = law_of(Ramp(a=0, b=1, name="uniform")())
    assert to_float(law.moment((1,))) == pytest.approx(2 / 3, rel=1e-12)
    assert quadrature(law, 2)[0][:, 0] == pytest.approx([0.5, 0.75**0.5], abs=1e-4)


def test_an_empirical_law_has_the_moments_of_its_sample():
    rows = np.random.default_rng(0).normal(size=(10_000, 2))
    law = Discrete(rows)
    assert to_float(law.moment((3, 2))) == pytest.approx((rows ** (3, 2)).prod(axis=1).mean(), rel=1e-12)
    assert len(law.support()) == 1 and within_support(law, rows)
    nodes, weights = quadrature(law, 500)
    assert len(nodes) == 500 and weights @ nodes[:, 0] == pytest.approx(rows[:, 0].mean(), abs=0.01)


def test_atoms_are_merged_and_impossible_ones_dropped():
    law = Discrete([(2, 0), (1, 5), (2, 0), (9, 9)], [0.25, 0.5, 0.25, 0])
    assert [[side.lo for side in box] for box in law.support()] == [[1, 5], [2, 0]]
    assert_survives(law, [(1, 1), (2, 0)])


def test_rounded_probabilities_are_normalised():
    law = Discrete([0, 1, 2], [1 / 3] * 3)
    assert moments(law, [0, 1]) == [1, 1] and "normalised" in law.assumptions[0]
    assert_survives(law, [(2,)])


def test_a_shift_that_sympy_spoilt_in_floats_is_an_assumption():
    law = law_of(0.3 * (sym.Die("w") + 3))
    assert law.assumptions == (
        "The float 0.8999999999999999 is taken as that decimal, and not as 0.9. Use sympy.Rational.",
    )
    assert_survives(law, [(2,)])


def test_scaled_atoms_are_drawn_as_the_decimals_that_they_are():
    law = law_of(0.1 * sym.Die("w", 7))
    assert set(sample(law, np.random.default_rng(0), 200)[:, 0]) == {0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7}


@seeded
@given(st.lists(decimals(-3, 3), min_size=1, max_size=15))
def test_the_moments_of_a_law_are_accepted_on_its_support(values):
    known = moments(Discrete(values), range(31))
    law = Moments(known[1:], (min(values), max(values)))
    assert moments(law, range(31)) == known and "every law" in law.assumptions[0]
    assert_survives(law, [(30,)])


def test_sympy_laws_do_not_import_scipy_stats():
    program = (
        "import sys, sympy.stats as s; from sos_barriers._model.noise import as_distribution\n"
        "for w in s.Normal('w', 0, 1), s.LogNormal('w', 0, 1), s.Die('w'): as_distribution(w, 'w').moment((4,))\n"
        "print('scipy.stats' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"
