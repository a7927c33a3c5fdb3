"""What is refused, and the saved format, which must never change."""

import numpy as np
import pytest
import sympy as sp
from flint import fmpq
from scipy import stats
from sympy import stats as sym

from sos_barriers._errors import ModelError
from sos_barriers._kernel.distributions.named import CATALOGUE
from sos_barriers._kernel.distributions.saved import distribution_from_data
from sos_barriers._model.noise import Discrete, Moments, as_distribution
from sos_barriers._model.noise.sampling import sample
from sos_barriers._model.noise.writing import to_data

x = sp.Symbol("x", positive=True)
w, u = sym.Normal("w", 0, 1), sym.Uniform("u", 0, 1)
pair = sym.MultivariateNormal("pair", [0, 0], [[1, 0], [0, 1]])
rng = np.random.default_rng(0)

NOT_LAWS = [
    (lambda: 0.5, "not a law"),
    (lambda: "normal", "not a law"),
    (lambda: x, "not a random variable"),
    (lambda: w**2, "not a random variable"),
    (lambda: w + u, "not a random variable"),
    (lambda: x * w, "not a random variable"),
    (lambda: w > 0, "not a random variable"),
    (lambda: pair[0], "not a random variable"),
    (lambda: 2 * pair, "not a random variable"),
    (lambda: sp.I * w, "not a real number"),
    (lambda: sym.Normal("v", 0, x), "symbolic or random parameters: x"),
    (lambda: sym.Normal("v", u, 1), "symbolic or random parameters"),
    (lambda: sym.Coin("v"), "symbolic"),
    (lambda: sym.given(w, w > 0), "conditional"),
    (lambda: sym.given(sym.Die("d"), sym.Die("d") > 2), "conditional"),
    (lambda: sym.Multinomial("v", 2, [0.5, 0.5]), "joint"),
    (lambda: sym.Normal("v", sp.nan, 1), "NaN"),
    (lambda: sym.Uniform("v", 0, sp.oo), "infinite"),
    (lambda: sym.Die("v", 10**9), "more than 10000 values"),
    (lambda: sym.BetaNoncentral("v", 1, 2, 3), "infinite series"),
    (lambda: sym.MultivariateNormal("v", [0, 0], [[1, 0.5], [0.1, 1]]), "not symmetric"),
    (lambda: stats.norm, "not a frozen law"),
    (lambda: stats.multivariate_normal, "not a frozen law"),
    (lambda: stats.norm(np.nan, 1), "NaN"),
    (lambda: stats.norm(0, -1), "negative scale"),
    (lambda: stats.expon(scale=0), "scale 0"),
    (lambda: stats.norm([0, 1], 1), "array"),
    (lambda: stats.uniform(0, np.inf), "infinite"),
    (lambda: stats.truncnorm(2, 1), "invalid"),
    (lambda: stats.binom(2.5, 0.5), "invalid"),
    (lambda: stats.lognorm(-1), "invalid"),
    (lambda: stats.weibull_min(-1), "invalid"),
    (lambda: stats.dirichlet([1, 2]), "not supported"),
]


@pytest.mark.parametrize(("make", "cause"), NOT_LAWS)
def test_what_is_not_a_law_is_refused_by_name(make, cause):
    with pytest.raises(ModelError, match=f"^The noise z.*{cause}"):
        as_distribution(make(), "The noise z")


def moment(obj, order):
    return as_distribution(obj, "The noise z").moment((order,))


BAD_CALLS = [
    (lambda: moment(sym.Cauchy("v", 0, 1), 1), "cauchy.*order 1.*Lower the degree"),
    (lambda: moment(stats.t(3, loc=1), 3), r"student-t\(df=3\).*order 3"),
    (lambda: moment(stats.t(4), 4), "order 4"),
    (lambda: moment(sym.Pareto("v", 1, 2.5), 3), "pareto.*order 3"),
    (lambda: moment(stats.lomax(4), 4), "lomax.*order 4.*too heavy"),
    (lambda: moment(stats.levy(), 1), "order 1.*too heavy"),
    (lambda: moment(stats.skewcauchy(0), 1), "order 1.*too heavy"),
    (lambda: moment(stats.crystalball(10, 3), 2), "order 2.*too heavy"),
    (lambda: moment(stats.nct(3, 1), 3), "order 3"),
    (lambda: moment(stats.zipf(3), 2), "zipf"),
    (lambda: moment(sym.LogLogistic("v", 1, 4), 4), "order 4.*too heavy"),
    (lambda: moment(sym.ContinuousRV(x, x, sp.Interval(0, 1)), 1), "total probability came to 0.5"),
    (lambda: moment(stats.vonmises(1), 1), "did not converge"),
    (lambda: moment(stats.lognorm(1e6), 1), "too extreme"),
    (lambda: Discrete([]), "no values"),
    (lambda: Discrete(3), "must be a list"),
    (lambda: Discrete({0: 0.9, 1: 0.1}), "must be a list"),
    (lambda: Discrete([(0, 1), (2,)]), "differ in length"),
    (lambda: Discrete([0, np.nan]), "NaN"),
    (lambda: Discrete([0, x]), "not a number"),
    (lambda: Discrete([0, 1], [1]), "2 values but 1 probabilities"),
    (lambda: Discrete([0, 1], [1.5, -0.5]), "negative probability"),
    (lambda: Discrete([0, 1, 2], [0.333] * 3), "sum to 0.999"),
    (lambda: Discrete([0, 1], [1, sp.Rational(1, 10**20)]), "misses 1"),
    (lambda: Moments([]), "empty"),
    (lambda: Moments([0, np.inf]), "infinite"),
    (lambda: Moments([0], (1, -1)), "empty"),
    (lambda: Moments([0], (np.inf, None)), "empty"),
    (lambda: Moments([0], (np.nan, 1)), "NaN"),
    (lambda: Moments([0], (0, 1, 2)), "pair"),
    (lambda: Moments([2], (-1, 1)), "mean lies outside"),
    (lambda: Moments([1000, 999999.9999]), "variance is negative"),
    (lambda: Moments([0, 2], (-1, 1)), "do not fit in the support"),
    (lambda: Moments([1, 2, 3], (0, None)), "do not fit in the support"),
    (lambda: Moments([0, 1, 0, 0.5]), "contradict"),
    (lambda: Moments([0, 1] * 19 + [0, -1]), "contradict"),
    (lambda: Moments([0, 0, 0, 1]), "only a constant"),
    (lambda: Moments([0, 1]).moment((3,)), "order 3.*Lower the degree"),
    (lambda: Moments([0, 1]).sample(rng, 1), "cannot be sampled"),
    (lambda: Moments([0, 1]).quadrature(9), "cannot be sampled"),
]


@pytest.mark.parametrize(("call", "cause"), BAD_CALLS)
def test_bad_calls(call, cause):
    with pytest.raises(ModelError, match=cause):
        call()


UNIFORM = {"law": "uniform", "lo": "-1", "hi": "2"}
VECTOR = {"law": "multivariate-normal", "mean": ["0", "1"], "covariance": [["2", "1"], ["1", "2"]]}
ATOMS = {"law": "discrete", "values": [["0"], ["3"]], "probabilities": ["2/3", "1/3"]}
AFFINE = {"law": "affine", "scale": "2", "shift": "1", "of": UNIFORM}
LISTED = {"law": "moments", "moments": ["0", "0.25"], "lo": "-1", "hi": None}
NUMERICAL = {**LISTED, "law": "numerical", "description": "some(a=1)", "assumptions": ["It is rounded."]}
TRUNCATED = {"law": "truncated-normal", "mu": "0", "sigma": "1", "lo": "0", "hi": None}

# Saved laws, each with the second moment of its first component.
FORMAT = [
    (UNIFORM, "1"),
    ({**UNIFORM, "assumptions": ["It is rounded."]}, "1"),
    ({"law": "normal", "mean": "1", "variance": "0.1"}, "11/10"),
    ({"law": "exponential", "rate": "2"}, "1/2"),
    ({"law": "gamma", "shape": "2", "scale": "3"}, "54"),
    ({"law": "beta", "a": "2", "b": "3"}, "1/5"),
    ({"law": "triangular", "lo": "0", "mode": "1", "hi": "3"}, "13/6"),
    ({"law": "laplace", "mean": "1", "scale": "2"}, "9"),
    ({"law": "student-t", "df": "3"}, "3"),
    ({"law": "pareto", "lo": "2", "shape": "3"}, "12"),
    ({"law": "bernoulli", "p": "0.3"}, "3/10"),
    ({"law": "binomial", "n": "4", "p": "0.5"}, "5"),
    ({"law": "poisson", "rate": "2"}, "6"),
    (VECTOR, "2"),
    (ATOMS, "3"),
    (AFFINE, "7"),
    (LISTED, "1/4"),
    (NUMERICAL, "1/4"),
]


@pytest.mark.parametrize(("data", "second"), FORMAT)
def test_the_saved_format(data, second):
    law = distribution_from_data(data)
    assert law.moment((2,) + (0,) * (law.dimension - 1)) == fmpq(second)
    assert to_data(law, 2) == data


def test_rounded_moments_are_the_same_rationals_for_ever():
    def rounded(number):
        return fmpq(int(sp.floor(number * 10**51 + sp.S.Half)), 10**51)

    assert distribution_from_data(TRUNCATED).moment((1,)) == rounded(sp.sqrt(2 / sp.pi))
    log_normal = distribution_from_data({"law": "log-normal", "log_mean": "0", "log_variance": "2"})
    assert log_normal.moment((1,)) == rounded(sp.E)


def test_every_family_has_its_format_pinned():
    pinned = {data["law"] for data, _ in FORMAT} | {"truncated-normal", "log-normal", "cauchy"}
    assert pinned >= set(CATALOGUE)


def test_a_law_without_moments_is_saved_and_sampled():
    data = {"law": "cauchy", "median": "1", "scale": "2"}
    assert (
        to_data(as_distribution(sym.Cauchy("v", 1, 2), "v"), 0)
        == to_data(as_distribution(stats.cauchy(1, 2), "v"), 0)
        == data
    )
    draws = sample(distribution_from_data(data), np.random.default_rng(0), 50_000)
    assert np.quantile(draws, [0.25, 0.75]) == pytest.approx([-1, 3], abs=0.1)


def nested(depth):
    return {**AFFINE, "of": nested(depth - 1)} if depth else UNIFORM


BAD_DATA = [
    (None, "must be an object"),
    ({"law": ["uniform"]}, "must be an object"),
    ({"law": "unifrom"}, "Did you mean 'uniform'"),
    ({"law": "uniform", "lo": "0"}, "keys"),
    ({**UNIFORM, "mid": "0"}, "keys"),
    ({**UNIFORM, "lo": -1}, "number in quotes"),
    ({**UNIFORM, "lo": "1e999999999"}, "number in quotes"),
    ({**UNIFORM, "lo": "3"}, "lo <= hi"),
    ({**UNIFORM, "lo": None}, "infinite"),
    ({**UNIFORM, "hi": "9" * 5000}, "digits"),
    ({**UNIFORM, "assumptions": "none"}, "must be a list"),
    ({**UNIFORM, "assumptions": [1]}, "sentences"),
    ({"law": "normal", "mean": None, "variance": "1"}, "number in quotes"),
    ({"law": "normal", "mean": "0", "variance": "-1"}, "variance >= 0"),
    ({"law": "binomial", "n": "2.5", "p": "0.5"}, "whole number"),
    ({"law": "log-normal", "log_mean": "9" * 100, "log_variance": "1"}, "too extreme"),
    ({**TRUNCATED, "hi": "0"}, "lo < hi"),
    ({**VECTOR, "covariance": [["1", "2"], ["2", "1"]]}, "positive semidefinite"),
    ({**VECTOR, "covariance": [["1", "1"], ["1", "0.99999999999999999"]]}, "positive semidefinite"),
    ({**VECTOR, "covariance": [["0", "1"], ["1", "1"]]}, "positive semidefinite"),
    ({**VECTOR, "covariance": [["1"], ["1"]]}, "does not fit"),
    ({**VECTOR, "mean": "01"}, "must be a list"),
    ({**ATOMS, "probabilities": ["2", "-1"]}, "negative"),
    ({**ATOMS, "probabilities": ["0.5", "0.49999999999999999"]}, "misses 1"),
    ({**ATOMS, "probabilities": None}, "must be a list"),
    ({**ATOMS, "values": ["0", "3"]}, "must be a list"),
    ({**AFFINE, "of": VECTOR}, "scalar distribution"),
    (nested(50), "nested"),
    ({**LISTED, "moments": ["0", "-1"]}, "variance is negative"),
    ({**LISTED, "moments": ["9" * 5000, "1"]}, "too many digits"),
    ({**NUMERICAL, "moments": ["0", "1", "0", "0.5"]}, "contradict"),
    ({**NUMERICAL, "hi": "-2"}, "empty"),
    ({**NUMERICAL, "assumptions": []}, "assumptions"),
    ({**NUMERICAL, "description": 1}, "description"),
]


@pytest.mark.parametrize(("data", "cause"), BAD_DATA)
def test_bad_data(data, cause):
    with pytest.raises(ModelError, match=cause):
        distribution_from_data(data).moment((1,))
