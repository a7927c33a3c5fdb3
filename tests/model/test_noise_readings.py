"""A distribution is compared with the object that it was read from, and says what it stands for."""

import numpy as np
import pytest
import sympy as sp
import sympy.stats as sym
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

import sos_barriers as sb
from sos_barriers._kernel.distributions.affine import Affine
from sos_barriers._kernel.distributions.finite import Finite
from sos_barriers._kernel.distributions.gaussian import Gaussian
from sos_barriers._kernel.distributions.named import CATALOGUE, Named
from sos_barriers._model.noise import as_distribution, cross_check, from_scipy, from_sympy
from sos_barriers._model.noise.numerical import Numerical
from sos_barriers._model.noise.sampling import SAMPLERS, sample

x, w = sp.symbols("x w")
SAMPLE = np.random.default_rng(0).normal(0, 0.2, 300)


def staying(noise):
    system = sb.System(x, x / 2 + w, {w: noise})
    return sb.Safety(system, initial=sb.point({x: 0}), safe=sb.box({x: (-4, 4)}), horizon=2)


def notes(noise):
    return " ".join(as_distribution(noise, "The noise w").assumptions)


@pytest.fixture
def compared(monkeypatch):
    """The comparisons that are made of numbers, from here on."""
    made, original = [], cross_check._comparisons

    def spy(*arguments):
        for comparison in original(*arguments):
            made.extend([comparison] if np.isfinite(comparison[1:]).all() else [])
            yield comparison

    cross_check._difference.cache_clear()
    monkeypatch.setattr(cross_check, "_comparisons", spy)
    return made


def test_no_false_alarm_on_scipys_catalogue(compared):
    unchecked = []
    for name, shapes in [*distcont, *distdiscrete]:
        if isinstance(name, str):
            family, before = getattr(stats, name), len(compared)
            discrete = isinstance(family, stats.rv_discrete)
            for place in [{"loc": -3}, {"loc": 0.1}] if discrete else [{"loc": -3.1, "scale": 0.7}, {"loc": 1e9}]:
                as_distribution(family(*shapes, **place), name)
            unchecked += [name] if len(compared) == before else []
    assert not unchecked


CHECKED = [
    *(sym.Uniform("v", -0.1, sp.pi), sym.Normal("v", 1, sp.sqrt(2)), sym.Exponential("v", 3), sym.Gamma("v", 0.1, 2)),
    *(sym.ChiSquared("v", 3), sym.Beta("v", 0.5, 40), sym.Triangular("v", 0, 3, 1), sym.Laplace("v", 1, 2)),
    *(sym.LogNormal("v", 1, 2), sym.StudentT("v", 3), sym.Cauchy("v", 1, 2), sym.Pareto("v", 2, 3)),
    *(sym.Poisson("v", 2.5), sym.Poisson("v", 10**7), sym.Geometric("v", 0.3), sym.Skellam("v", 2, 3)),
    *(sym.Logarithmic("v", 0.5), sym.YuleSimon("v", 5), sym.Zeta("v", 7), sym.NegativeBinomial("v", 3, 0.4)),
    *(sym.Die("v", 20), sym.Binomial("v", 5, 0.3, 2, -1), sym.Bernoulli("v", 0.7), sym.Hypergeometric("v", 10, 5, 3)),
    *(sym.Logistic("v", 1000, 0.001), sym.Frechet("v", 5, 1, -0.5), sym.Weibull("v", 1, 2), sym.UniformSum("v", 4)),
    *(sym.ContinuousRV(x, 2 * x, sp.Interval(0, 1)), sym.MultivariateNormal("v", [1, 2], [[2, 1], [1, 3]])),
    *(
        1 - 0.3 * sym.Gamma("v", 2, 1),
        (sym.Poisson("v", 2) - 2) / 10,
        sp.pi * sym.Die("v"),
        1e-9 * sym.Normal("v", 0, 1),
    ),
    *(stats.norm(np.float32(100.1), np.float32(0.3)), stats.norm(1e6, 1e-6), stats.norm(0, 1e-150)),
    *(stats.truncnorm(30, 31), stats.truncnorm(-1e-3, 1e-3), stats.t(np.inf), stats.triang(0), stats.lognorm(30)),
    *(stats.gamma(1e-3), stats.chi2(10**5), stats.beta(1e4, 2e4), stats.pareto(1e3), stats.halfnorm(1, 2)),
    *(stats.binom(10**9, 0.3), stats.binom(5, 1), stats.binom(5, 1 - 1e-12), stats.poisson(0), stats.bernoulli(1e-30)),
    *(
        stats.rv_discrete(values=([1e9, 1e9 + 0.5], [0.3, 0.7])),
        stats.rv_histogram(np.histogram(SAMPLE), density=False),
    ),
    *(stats.multivariate_normal([1e8, 2], [[1e-9, 0], [0, 1]], allow_singular=True), stats.Normal(mu=1, sigma=2)),
    *(stats.Uniform(a=1, b=3), stats.Normal()),
]


@pytest.mark.parametrize("noise", CHECKED, ids=range(len(CHECKED)))
def test_no_false_alarm_on_awkward_parameters(noise, compared):
    as_distribution(noise, "The noise w")
    assert compared


def test_a_point_that_scipy_cannot_evaluate_is_still_read():
    assert sb.expectation(w**2, {w: stats.norm(2, 0)}) == 4


def test_noise_with_draws_and_no_density_can_still_be_simulated():
    class Drawn(stats.rv_continuous):
        def _rvs(self, size=None, random_state=None):
            return random_state.uniform(5, 6, size)

    assert sb.simulate(staying(Drawn()()), runs=10, seed=0).probability == 0


BROKEN_ROWS = [
    (from_scipy._WITH_LOCATION, "norm", lambda loc, scale: ("normal", loc, scale), stats.norm(0, 0.5)),
    (from_scipy._WITH_LOCATION, "uniform", lambda loc, scale: ("uniform", loc, scale), stats.uniform(1, 3)),
    (from_scipy._WITH_LOCATION, "uniform", lambda loc, scale: ("uniform", 0, scale), stats.uniform(1e-4, 3)),
    (from_scipy._WITH_LOCATION, "cauchy", lambda loc, scale: ("cauchy", -loc, scale), stats.cauchy(1, 3)),
    (from_scipy._WITH_SCALE, "expon", lambda scale: ("exponential", scale), stats.expon(1, 3)),
    (from_scipy._WITH_SCALE, "chi2", lambda scale, df: ("gamma", df, scale), stats.chi2(10**5)),
    (from_scipy._STANDARD, "beta", lambda a, b: ("beta", b, a), stats.beta(2, 3)),
    (from_scipy._STANDARD, "binom", lambda n, p: ("binomial", n, 1 - p), stats.binom(4, 0.3)),
    (from_sympy._CLOSED_FORMS, sym.crv_types.GammaDistribution, lambda k, t: ("gamma", k, 1 / t), sym.Gamma("v", 2, 3)),
    (from_sympy._CLOSED_FORMS, sym.drv_types.PoissonDistribution, lambda r: ("poisson", 1 / r), sym.Poisson("v", 2)),
    (from_sympy._SLOW_SUMS, sym.drv_types.GeometricDistribution, lambda s, p: s.geom(p, -1), sym.Geometric("v", 0.3)),
]


@pytest.mark.parametrize(("table", "key", "row", "noise"), BROKEN_ROWS, ids=range(len(BROKEN_ROWS)))
def test_a_misread_parameter_is_an_error(table, key, row, noise, monkeypatch):
    staying(noise)
    monkeypatch.setitem(table, key, row)
    with pytest.raises(sb.ModelError, match=r"The noise w was read as .* as given, and .* as read"):
        staying(noise)


@pytest.mark.parametrize(
    "noise",
    [stats.logistic(1, 2), stats.t(3, 1), stats.poisson(2, 1), sym.Die("v") + 1, sym.Binomial("v", 3, 0.5, 1, -1)],
    ids=range(5),
)
def test_a_dropped_shift_is_an_error(noise, monkeypatch):
    original = from_scipy.read_affine
    for reader in (from_scipy, from_sympy):
        monkeypatch.setattr(reader, "read_affine", lambda base, scale, _, *rest: original(base, scale, 0, *rest))
    with pytest.raises(sb.ModelError, match="The noise w was read as"):
        staying(noise)


def test_a_stable_distribution_whose_scale_moves_it_is_refused():
    # With alpha = 1, SciPy's loc and scale are not those of loc + scale·y.
    with pytest.raises(sb.ModelError, match="The noise w was read as"):
        staying(stats.levy_stable(1, 0.5, scale=3))


def test_like_noises_are_compared_once(compared):
    sb.expectation(sym.Normal("v", 0, 0.123))
    once = len(compared)
    sb.expectation(sum(sym.Normal(f"v{k}", 0, 0.123) for k in range(20)))
    assert len(compared) == once > 0


def test_a_sample_is_stated_and_stays_stated(tmp_path):
    sentence, spec = "Noise w: The noise is these 300 values and no others", staying(sb.Discrete(SAMPLE))
    for certificate in (sb.certify(spec, degree=2, alpha=1), sb.certify_on_grid(spec, cells=20)):
        certificate.save(tmp_path / "bound.json")
        loaded = sb.load(tmp_path / "bound.json")
        assert sentence in repr(certificate) and loaded.assumptions == certificate.assumptions and loaded.spec == spec
        (noise,) = loaded.spec.system.noise.values()
        assert isinstance(noise, sb.Discrete) and set(noise.sample(np.random.default_rng(0), 9).flat) <= set(SAMPLE)
    assert sentence in repr(sb.verify(spec, 0.5))


@pytest.mark.parametrize(
    ("noise", "words"),
    [
        (sb.Discrete(SAMPLE[:3]), "these 3 values and no others"),
        (sb.Discrete(SAMPLE.reshape(-1, 2)), "these 150 values"),
        (sb.Discrete(SAMPLE, np.full(300, 1 / 300)), "these 300 values"),
        (sb.Discrete([0, 1, 1] * 10), "these 2 values"),
        (stats.rv_discrete(values=(range(20), [0.05] * 20)), "these 20 values"),
        (sym.DiscreteUniform("v", range(10)) / 2, "these 10 values"),
        (stats.rv_histogram(np.histogram(SAMPLE), density=False), "histogram: uniform within each of its 10 bins"),
        (stats.vonmises_line(4, loc=3), "not wrapped, on [3 - pi, 3 + pi]"),
        (stats.vonmises_line(4, scale=2), "not wrapped, on [-2*pi, 2*pi]"),
        (stats.vonmises(1000, loc=3), "not wrapped"),
        (stats.wrapcauchy(0.5, loc=-1), "not wrapped, on [-1, -1 + 2*pi]"),
        (stats.poisson(2, loc=0.5), "an integer plus 0.5"),
        (stats.geom(0.5, loc=-0.5), "an integer plus -0.5"),
        (stats.randint(0, 3, loc=0.5), "an integer plus 0.5"),
    ],
    ids=range(14),
)
def test_what_could_stand_for_two_distributions_says_which(noise, words):
    assert words in notes(noise)


def test_a_table_that_is_typed_or_has_a_name_assumes_nothing():
    for noise in (sb.Discrete([-1, 1]), sb.Discrete([0.1, 2], [0.3, 0.7]), sym.Die("v", 20), stats.randint(0, 99)):
        assert not notes(noise)
    assert sb.Discrete([0, 1] * 10) == sb.Discrete([0, 1])


def test_wrapping_is_mentioned_exactly_where_it_moves_draws():
    places = [(0, 1), (0, 0.5), (1, 0.5), (-1, 0.5), (3, 1), (0, 2)]
    for noise in (family(0.2, *place) for family in (stats.vonmises_line, stats.wrapcauchy) for place in places):
        below = (noise.rvs(4000, random_state=0) <= noise.ppf([[0.02], [0.5], [0.98]])).mean(axis=1)
        assert ("wrapped" in notes(noise)) == (np.abs(below - [0.02, 0.5, 0.98]).max() > 0.018)


def test_no_other_distribution_of_scipy_changes_its_draws():
    families = {name: f for name, f in vars(stats).items() if isinstance(f, stats.rv_continuous | stats.rv_discrete)}
    changed = {
        name for name, f in families.items() if type(f).rvs not in (stats.rv_continuous.rvs, stats.rv_discrete.rvs)
    }
    assert len(families) > 100 and changed <= {"vonmises", "vonmises_line", "wrapcauchy", "levy_stable"}


@pytest.mark.parametrize("chances", [[0.3], [0.1, 0.6, 1, 0], [[0.5, 0.25]], np.linspace(0.1, 0.9, 40)], ids=range(4))
def test_a_poisson_binomial_is_exact(chances):
    noise, counts = stats.poisson_binom(chances, loc=2), np.arange(50)
    assert float(sb.expectation(w**3, {w: noise})) == pytest.approx(noise.pmf(counts) @ counts**3, rel=1e-12)
    assert not notes(noise)


@pytest.mark.parametrize(
    "noise",
    [
        *(stats.poisson_binom([[0.3], [0.5]]), stats.poisson_binom([1.5]), stats.poisson_binom([0.5] * 300)),
        *(stats.poisson_binom([0.3], loc=[0, 1]), stats.poisson_binom, stats.poisson_binom([np.nan])),
        *(stats.norm([0, 1]), stats.gamma([]), stats.Normal(mu=[0, 1]), stats.Uniform(a=[0, 1], b=2)),
        *(stats.multinomial(3, [0.5, 0.5]), stats.dirichlet([1, 2]), stats.multivariate_t([0, 0])),
        *(stats.Mixture([stats.Normal(), stats.Normal(mu=1)]), stats.matrix_normal(np.eye(2)), 2 * stats.Normal()),
    ],
    ids=range(16),
)
def test_array_parameters_get_a_clear_error(noise):
    with pytest.raises(sb.ModelError, match="The noise w"):
        staying(noise)


def test_sampling_knows_every_name_and_asks_for_no_moment(monkeypatch):
    assert SAMPLERS.keys() == CATALOGUE.keys()
    distributions = [
        as_distribution(noise, "The noise w")
        for noise in (
            stats.gamma(2, 1),
            stats.poisson(3),
            stats.logistic(),
            sym.Die("v"),
            stats.multivariate_normal([0, 0]),
        )
    ]
    for kind in (Named, Affine, Finite, Gaussian, Numerical):
        assert any(isinstance(each, kind) for each in distributions)
        monkeypatch.setattr(kind, "moment", lambda *_: pytest.fail("A moment was asked for."))
    for each in distributions:
        assert sample(each, np.random.default_rng(0), 3).shape == (3, each.dimension)
