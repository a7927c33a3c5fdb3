"""The masses of noise and the smoothness of its densities, against SciPy and mpmath."""

import itertools
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import fmpq
from scipy import stats
from sympy.stats import Logistic, Normal, Uniform

import sos_barriers as sb
from sos_barriers._kernel.distributions.masses import FLOOR, masses_of
from sos_barriers._kernel.distributions.named import CATALOGUE
from sos_barriers._kernel.distributions.tabulated import DOUBT, Tabulated
from sos_barriers._model.noise import as_distribution
from sos_barriers._model.noise.parameters import read_affine

EDGES = [fmpq(k, 4) for k in range(-14, 30, 3)]
DENSITIES = [
    stats.uniform(-1, 3),
    stats.norm(1, 0.7),
    stats.expon(-1, 2),
    stats.gamma(3.5, scale=0.5),
    stats.gamma(0.5),
    stats.gamma(150.5, scale=0.01),
    stats.beta(0.5, 3, loc=-1, scale=4),
    stats.triang(0.3, -2, 5),
    stats.triang(0, -2, 5),
    stats.triang(1, -2, 5),
    stats.laplace(0.25, 2),
    stats.lognorm(0.6, scale=2),
    stats.truncnorm(-1, 2),
    stats.truncnorm(20, np.inf, loc=-200, scale=10),
    stats.truncnorm(-np.inf, 1),
    stats.t(2.5, loc=1, scale=0.5),
    stats.cauchy(1, 2),
    stats.pareto(1.5),
]


def name(law):
    return f"{law.dist.name}{law.args}"


def masses(law, tail=60):
    return masses_of(as_distribution(law, "w"), tail)


def test_each_family_has_a_distribution_function():
    assert all((row.cdf is None) != (row.mass is None) for row in CATALOGUE.values())


@pytest.mark.parametrize("law", DENSITIES, ids=name)
def test_masses_and_tails(law):
    ours = masses(law)
    expected = np.diff([0, *law.cdf([float(t) for t in EDGES]), 1])
    assert ours.between(EDGES) == pytest.approx(expected, abs=1e-13)
    bulk = ours.bulk(30)
    assert law.cdf(float(bulk.lo)) + law.sf(float(bulk.hi)) <= 2.001 * 2.0**-30


@pytest.mark.parametrize("law", [law for law in DENSITIES if masses(law).smoothness], ids=name)
def test_smoothness_is_half_the_variation_of_the_density_and_of_its_slope(law):
    points = np.linspace(-60, 60, 480_001)
    density = np.concatenate([[0], law.pdf(points), [0]])
    slope = np.concatenate([[0], np.diff(density[1:-1]) / (points[1] - points[0]), [0]])
    measured = np.array([np.abs(np.diff(values)).sum() / 2 for values in (density, slope)])
    assert (measured <= np.array(masses(law).smoothness) * (1 + 1e-6)).all()
    assert measured == pytest.approx(masses(law).smoothness, rel=1e-3)


def test_a_density_that_jumps_is_not_smooth():
    assert [law.dist.name for law in DENSITIES if masses(law).smoothness] == [
        *("norm", "gamma", "gamma", "triang", "laplace", "lognorm", "t", "cauchy")
    ]


def test_a_mass_far_out_is_an_upper_bound_with_a_small_relative_error():
    edges = [fmpq(k, 7) for k in range(-76, 77)]
    with mpmath.workdps(80):
        truth = np.diff([0, *(mpmath.ncdf(mpmath.mpf(int(t.p)) / int(t.q)) for t in edges), 1])
        assert all(
            t <= m <= t * (1 + 1e-8) for m, t in zip(masses(Normal("w", 0, 1)).between(edges), truth, strict=True)
        )


def test_only_the_support_makes_a_mass_zero():
    assert list(masses(Normal("w", 0, 1)).between([fmpq(1000), fmpq(1001)])[1:]) == [FLOOR, FLOOR]
    assert list(masses(Uniform("w", 0, 1)).between([fmpq(0), fmpq(1), fmpq(2)])) == [0, 1, 0, 0]
    assert masses(sb.Discrete([0, 1], [1 - Fraction(1, 10**400), Fraction(1, 10**400)])).masses[1] == FLOOR


def test_a_negative_scale_and_irrational_parameters():
    w = sp.stats.Exponential("w", 1)
    assert masses(1 - sp.sqrt(2) * w).between([fmpq(0), fmpq(2)]) == pytest.approx(
        [np.exp(-(0.5**0.5)), 1 - np.exp(-(0.5**0.5)), 0]
    )
    # The true end is above the edge, which is what it is rounded to.
    law = masses(Uniform("w", 0, 1 + sp.sqrt(2) / 10**60))
    assert law.between([fmpq(1)])[1] > 0


@pytest.mark.parametrize("near", [1 + sp.sqrt(2) / 10**60, 1 - sp.sqrt(2) / 10**60], ids=["above", "below"])
def test_a_parameter_or_a_scale_that_is_rounded_onto_an_edge(near):
    """The noise is so narrow that the digits which were dropped decide on which side of the edge it lies."""
    width, side = sp.Rational(1, 10**70), int(bool(near > 1))
    narrow = as_distribution(sp.stats.Laplace("w", 1, width), "w")
    for law in (Normal("w", near, width), read_affine(narrow, near, 0, "w")):
        assert masses(law).between([fmpq(1)])[side] > 0.99


def test_an_irrational_atom_is_enclosed():
    ((side,),) = masses(sb.Discrete([sp.sqrt(2)])).boxes
    assert side.lo**2 < 2 < side.hi**2


def test_probabilities_that_were_normalised_are_bounded_as_they_were_given():
    assert (masses(sb.Discrete([0, 1], [0.5, 0.5 + 1e-13])).masses >= [0.5, 0.5 + 1e-13]).all()


def test_atoms_are_bounded_from_above():
    weights = [Fraction(k, 4950) for k in range(1, 100)]
    law = masses(sb.Discrete(range(99), weights))
    assert all(Fraction(mass) >= weight for mass, weight in zip(law.masses, weights, strict=True))
    ends = [0, *range(3, 99, 4), 99]
    for mass, (a, b) in zip(law.between([fmpq(k) for k in ends[1:-1]]), itertools.pairwise(ends), strict=True):
        assert sum(map(Fraction, law.masses[a:b])) <= Fraction(mass) <= sum(weights[a:b]) + Fraction(1, 10**15)


@pytest.mark.parametrize(
    "law", [stats.bernoulli(0.3), stats.binom(30, 0.2), stats.poisson(2.5), stats.poisson(10**6)], ids=name
)
def test_counting_laws(law):
    ours = masses(law, 20)
    lo, hi = np.array([(float(side.lo), float(side.hi)) for (side,) in ours.boxes]).T
    assert ours.masses == pytest.approx(law.cdf(hi) - law.cdf(lo - 1), abs=1e-9)
    assert law.cdf(lo.min() - 1) + law.sf(hi.max()) <= ours.lost * (1 + 1e-6) <= 2.0**-18


@pytest.mark.parametrize(
    ("given", "law"),
    [(stats.loguniform(0.01, 3),) * 2, (stats.weibull_min(0.5),) * 2, (Logistic("w", 2, 0.5), stats.logistic(2, 0.5))],
    ids=["bounded", "singular", "sympy"],
)
def test_a_law_with_no_name_is_within_its_doubt(given, law):
    numerical = as_distribution(given, "w")
    ours = masses_of(numerical, 60, numerical.tabulated())
    expected = np.diff([0, *law.cdf([float(t) for t in EDGES]), 1])
    assert np.abs(ours.between(EDGES) - expected).sum() <= ours.lost == DOUBT


def test_a_table_of_counts_pays_for_those_that_it_leaves_out():
    numerical = as_distribution(stats.geom(0.5), "w")
    table = numerical.tabulated()
    assert 0 < 0.5 ** len(table.knots) <= masses_of(numerical, 60, table).lost
    table.rows[-1] = 1e-300
    assert masses_of(numerical, 60, table).masses.min() == FLOOR


def test_the_sliver_at_an_end_of_a_density_may_lie_on_either_side_of_an_edge():
    law = stats.rdist(0.5)
    numerical = as_distribution(law, "w")
    ours = masses_of(numerical, 60, numerical.tabulated())
    assert ours.between([fmpq(-1) + fmpq(1, 2**34)])[0] >= law.cdf(-1 + 2.0**-34) > 1e-4


def test_moments_alone_are_refused():
    with pytest.raises(sb.ModelError, match="no distribution function"):
        masses(sb.Moments([0, 1]))
    # A file could offer the masses of one law that fits, and the bound must hold for all.
    with pytest.raises(sb.ModelError, match="no distribution function"):
        masses_of(sb.Moments([0, 1]), 60, Tabulated(fmpq(0), np.array([-1.0, 1.0]), np.full((2, 1), 0.5)))
