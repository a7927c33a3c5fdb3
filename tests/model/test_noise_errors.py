"""The error bounds of moments, against true values that mpmath and SymPy work out."""

import json
import math
from fractions import Fraction

import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from flint import fmpq
from scipy import stats
from sympy import stats as sym
from sympy.functions.combinatorial.numbers import stirling

import sos_barriers as sb
from sos_barriers._kernel.distributions.saved import distribution_from_data
from sos_barriers._kernel.exact.polynomials import ring
from sos_barriers._kernel.model.expectation import Source, average, average_errors
from sos_barriers._model.noise import as_distribution
from sos_barriers._model.noise.writing import to_data
from sos_barriers._model.numbers import exact

ROOT, PI, HALF = sp.sqrt(2), sp.pi, sp.S.Half
z = sp.Symbol("z")


def rational(number):
    return sp.Rational(str(number))


def uniform(lo, hi):
    return lambda k: (hi ** (k + 1) - lo ** (k + 1)) / (k + 1) / (hi - lo)


def normal(mean, variance):
    return lambda k: sum(
        math.comb(k, j) * mean ** (k - j) * variance ** (j // 2) * sp.factorial2(j - 1) for j in range(0, k + 1, 2)
    )


def moved(moment, scale, shift):
    return lambda k: sum(math.comb(k, j) * moment(j) * scale**j * shift ** (k - j) for j in range(k + 1))


def truncated(a, b):
    def integral(k):
        with mpmath.workdps(90):
            ends = [mpmath.mpf(sp.N(end, 90)) for end in (a, b)]
            return sp.Float(mpmath.quad(lambda t: t**k * mpmath.exp(-t * t / 2), ends, method="gauss-legendre"), 90)

    return lambda k: integral(k) / integral(0)


def atoms(values, masses):
    return lambda k: sum(p * v**k for v, p in zip(values, masses, strict=True))


# A law, its true raw moments, and how small the errors have to be beside the moments.
LAWS = {
    "uniform": (sym.Uniform("w", 1000 - ROOT, 1000 + PI), uniform(1000 - ROOT, 1000 + PI), 1e-32),
    "normal": (sym.Normal("w", 100 * PI, sp.sqrt(PI)), normal(100 * PI, PI), 1e-32),
    "gamma": (sym.Gamma("w", PI, ROOT), lambda k: sp.rf(PI, k) * ROOT**k, 1e-35),
    "beta": (sym.Beta("w", PI, ROOT), lambda k: sp.rf(PI, k) / sp.rf(PI + ROOT, k), 1e-35),
    "exponential": (sym.Exponential("w", PI), lambda k: math.factorial(k) / PI**k, 1e-35),
    "pareto": (sym.Pareto("w", ROOT, 4 * PI), lambda k: 4 * PI * ROOT**k / (4 * PI - k), 1e-35),
    "laplace": (sym.Laplace("w", PI, ROOT), moved(lambda k: (1 - k % 2) * math.factorial(k), ROOT, PI), 1e-33),
    "student": (
        sym.StudentT("w", 4 * PI),
        lambda k: 0 if k % 2 else (4 * PI) ** (k // 2) * sp.rf(HALF, k // 2) / sp.ff(2 * PI - 1, k // 2),
        1e-33,
    ),
    "triangular": (sym.Triangular("w", 0, PI, PI), lambda k: 2 * PI**k / (k + 2), 1e-33),
    "binomial": (
        sym.Binomial("w", 2, 1 / PI),
        lambda k: 2 / PI + (2**k - 2) / PI**2 if k else 1,
        1e-35,
    ),
    "poisson": (sym.Poisson("w", PI), lambda k: sp.bell(k, z).subs(z, PI), 1e-35),
    "affine": (ROOT * sym.Exponential("w", PI) - sp.E, moved(lambda k: math.factorial(k) / PI**k, ROOT, -sp.E), 1e-32),
    "log-normal": (stats.lognorm(0.5, 3, 2), moved(lambda k: sp.exp(sp.Rational(k * k, 8)), 2, 3), 1e-40),
    "log-normal of pi": (sym.LogNormal("w", PI, PI / 10), lambda k: sp.exp(k * PI + (k * PI) ** 2 / 200), 1e-26),
    "truncated": (stats.truncnorm(-1, 2, 5, 0.5), moved(truncated(-1, 2), HALF, 5), 1e-40),
    "truncated at pi": (stats.truncnorm(1, PI, 0, ROOT), moved(truncated(1, PI), ROOT, 0), 1e-28),
    "atoms": (sb.Discrete([-ROOT, 0, PI]), atoms([-ROOT, 0, PI], [sp.Rational(1, 3)] * 3), 1e-35),
    "masses": (sb.Discrete([-1, 2], [1 / PI, 1 - 1 / PI]), atoms([-1, 2], [1 / PI, 1 - 1 / PI]), 1e-35),
    "normalised": (
        sb.Discrete([0, 1, 5], [1 / 3, 1 / 7, 11 / 21]),
        atoms([0, 1, 5], [sp.Rational(k, 21) for k in (7, 3, 11)]),
        1e-14,
    ),
    "floats": (sb.Moments([1 / (k + 1) for k in range(1, 9)], (0, 1)), uniform(sp.S.Zero, 1), 1e-14),
    "float32": (sb.Moments(np.float32(1) / np.arange(2, 10, dtype=np.float32)), uniform(sp.S.Zero, 1), 1e-5),
    "widened float32": (sb.Moments([float(np.float32(1 / k)) for k in range(2, 10)]), uniform(sp.S.Zero, 1), 1e-5),
    "irrational moments": (sb.Moments([PI**k / (k + 1) for k in range(1, 9)]), uniform(0, PI), 1e-35),
    "loguniform": (
        stats.loguniform(0.01, 1),
        lambda k: (1 - sp.Rational(1, 100) ** k) / k / sp.log(100) if k else 1,
        1e-11,
    ),
    "weibull": (stats.weibull_min(0.5, 3), moved(lambda k: math.factorial(2 * k), 1, 3), 1e-11),
    "singular ends": (
        stats.rdist(0.5),
        lambda k: 0 if k % 2 else sp.rf(HALF, k // 2) / sp.rf(HALF * 1.5, k // 2),
        1e-8,
    ),
    "heavy tail": (stats.lomax(9), lambda k: 1 / sp.binomial(8, k), 1e-10),
    "narrow": (stats.chi(100), lambda k: ROOT**k * sp.gamma(50 + k * HALF) / sp.gamma(50), 1e-10),
    "histogram": (stats.rv_histogram(([1, 1], [0, 0.25, 0.5]), density=False), uniform(0, HALF), 1e-11),
    "rare failure": (
        stats.nbinom(1, 0.999999),
        lambda k: sum(stirling(k, j) * sp.factorial(j) / 999_999**j for j in range(k + 1)),
        1e-8,
    ),
    "geometric": (stats.geom(0.25), lambda k: sp.expand_func(sp.polylog(-k, z)).subs(z, 3 * HALF / 2) / 3, 1e-11),
}


@pytest.mark.parametrize("name", LAWS)
def test_the_true_moments_are_within_the_errors_which_are_small(name):
    given, truth, smallness = LAWS[name]
    law = as_distribution(given, "w")
    assert not law.exact
    true = [sp.sympify(truth(k)).evalf(90) for k in range(9)]
    centre = rational(*law.centre)
    saved = distribution_from_data(json.loads(json.dumps(to_data(law, 8))))
    for k in range(1, 9):
        ours = moved(lambda j: rational(law.moment((j,))), 1, -centre)(k)
        central, error = moved(true.__getitem__, 1, -centre)(k), rational(law.error((k,)))
        assert abs(ours - central) <= error
        assert k % 2 or error <= smallness * central
        assert (saved.centre, saved.error((k,))) == (law.centre, law.error((k,)))
    assert (saved.assumptions, saved.support()) == (law.assumptions, law.support())


def test_the_errors_of_several_sources_cover_a_polynomials_expectation():
    vector = sym.MultivariateNormal("v", [PI, 1], [[PI, -ROOT], [-ROOT, 3]])
    laws = [vector, stats.uniform(0, 1), sb.Moments([np.float32(1 / 3), np.float32(1 / 7)]), sb.Discrete([PI])]
    sources = [Source(("w",) * law.dimension, law) for law in (as_distribution(law, "w") for law in laws)]
    x, a, b, u, m, d = ring(6).gens()
    for poly, truth in [
        (x * a * b * u * d, 2 * (PI - ROOT) * PI / 2),
        ((a - 3) ** 2 * b**2, ((PI - 3) ** 2 + PI) * 4 + 2 * 2 - 4 * ROOT * (PI - 3)),
        (x * m**2 * a - m, 2 * PI / 7 - sp.Rational(1, 3)),
    ]:
        ours = rational(average(poly, sources)(2, 0, 0, 0, 0, 0))
        errors = average_errors(poly, sources)
        assert 0 < abs(truth - ours).evalf(80) <= sum(abs(rational(e(2, 0, 0, 0, 0, 0))) for e in errors.values())
        assert all(e.degrees()[1:] == (0,) * 5 for e in errors.values())
        assert average_errors(-3 * poly, sources) == {label: -3 * e for label, e in errors.items()}


@pytest.mark.parametrize(
    "given",
    [
        stats.norm(0.1, 0.3),
        sym.Normal("w", 0, ROOT),
        sb.Discrete([0.1, 1 / 3], [0.3, 0.7]),
        sb.Moments([0, 0.01, 0, 0.0003]),
        sb.Moments(np.array([0.1, 0.02], dtype=np.float32)),
        sb.Moments([Fraction(1, 3), Fraction(1, 2**20) + 1]),
    ],
    ids=lambda law: type(law).__name__,
)
def test_what_was_typed_is_exact_also_after_saving(given):
    law = as_distribution(given, "w")
    for copy in (law, distribution_from_data(to_data(law, 2))):
        assert copy.exact and average_errors(ring(1).gen(0) ** 2, [Source(("z",), copy)]) == {}


@pytest.mark.parametrize("digits", [None, 12])
def test_an_order_at_which_no_law_has_the_moments_is_refused(digits):
    moments = [Fraction(1, k + 1) for k in range(1, 33)]
    late = [round(m, digits) if digits else float(m) for m in moments[20:]]
    law = sb.Moments(moments[:20] + late, support=(0, 1))
    average_errors(ring(1).gen(0) ** 20, [Source(("z",), law)])
    with pytest.raises(sb.ModelError, match=r"noise z: No law on \[0, 1\].*order 28.*Lower the degree"):
        average_errors(ring(1).gen(0) ** 28, [Source(("z",), law)])
    assert not average_errors(ring(1).gen(0) ** 32, [Source(("z",), sb.Moments(moments, support=(0, 1)))])


@pytest.mark.parametrize(
    "given",
    [sb.Discrete([ROOT]), sym.MultivariateNormal("v", [ROOT, 0], [[0, 0], [0, 1]]), ROOT * sym.Bernoulli("w", 1)],
)
def test_the_support_holds_an_irrational_atom(given):
    ((side, *_),) = as_distribution(given, "w").support()
    assert rational(side.lo) < ROOT < rational(side.hi) < rational(side.lo) + 1e-15


@pytest.mark.parametrize(
    ("constant", "value"),
    [
        (sp.exp(sp.Rational(1, 10**300)) - 1, fmpq(1, 10**300)),
        (sp.cos(1) ** 2 + sp.sin(1) ** 2 - 1, 0),
        (sp.log(1 + sp.Rational(1, 10**200)), fmpq(1, 10**200)),
    ],
    ids=["exp", "zero", "log"],
)
def test_a_constant_that_cancels_keeps_its_digits(constant, value):
    assert exact(constant, "It") == value


@pytest.mark.parametrize(
    "change",
    [{"radii": ["0"]}, {"radii": ["0", "-1"]}, {"radii": "00"}, {"centre": "0"}],
    ids=str,
)
def test_damaged_errors_are_refused(change):
    with pytest.raises(sb.ModelError, match=r"radii|keys"):
        distribution_from_data({"law": "uniform", "lo": "0", "hi": "1"} | change)


def test_a_sample_is_the_same_law_in_any_container():
    rows = np.round(np.random.default_rng(0).normal(size=(300, 2)), 1)
    fractions = [[Fraction(str(value)) for value in row] for row in rows]
    frame = pd.DataFrame({"a": rows[:, 0].astype(np.float32), "b": rows[:, 1]})
    expected = sb.Discrete(fractions)
    assert len(expected.atoms) == len({tuple(row) for row in fractions}) < 300
    assert expected.moment((3, 2)) == fmpq(*(sum(a**3 * b**2 for a, b in fractions) / 300).as_integer_ratio())
    for table in (rows, rows.tolist(), rows.astype(np.float32), frame, map(tuple, rows), np.ma.array(rows)):
        assert sb.Discrete(table).to_data(0) == expected.to_data(0)
    assert sb.Discrete(np.vstack([rows, rows])) == expected != sb.Discrete(rows + 1e-9)


def test_large_integers_are_not_rounded_by_their_neighbours():
    for table in ([(2**60 + 1, 0.5)], pd.DataFrame({"a": [2**60 + 1], "b": [0.5]})):
        assert sb.Discrete(table).moment((1, 0)) == 2**60 + 1
