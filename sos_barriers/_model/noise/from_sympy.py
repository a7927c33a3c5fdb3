"""Distributions from `sympy.stats` variables. Only their parameters and densities are read, never `E`."""

from collections.abc import Callable
from typing import Any

import sympy as sp
from sympy.stats import crv_types, drv_types, frv_types
from sympy.stats.crv import SingleContinuousPSpace
from sympy.stats.drv import SingleDiscretePSpace
from sympy.stats.frv import SingleFinitePSpace
from sympy.stats.joint_rv_types import MultivariateNormalDistribution
from sympy.stats.rv import RandomSymbol

from ..._errors import ModelError
from ..._kernel.distributions.base import Distribution
from ..expressions import refuse_functions_of_noise
from ..numbers import exact, note_drifted_floats, symbolic, without_floats
from .discrete import Discrete, derived_table
from .from_formula import from_density
from .from_scipy import read_scipy
from .parameters import read_affine, read_gaussian, read_named
from .rules import scipy_stats

# From SymPy's parameters to a name in the CATALOGUE and its parameters.
_CLOSED_FORMS: dict[type, Callable[..., tuple[Any, ...]]] = {
    crv_types.UniformDistribution: lambda lo, hi: ("uniform", lo, hi),
    crv_types.NormalDistribution: lambda mean, std: ("normal", mean, _variance(std)),
    crv_types.ExponentialDistribution: lambda rate: ("exponential", rate),
    crv_types.GammaDistribution: lambda k, theta: ("gamma", k, theta),
    crv_types.ChiSquaredDistribution: lambda k: ("gamma", k / 2, 2),
    crv_types.BetaDistribution: lambda a, b: ("beta", a, b),
    crv_types.TriangularDistribution: lambda lo, hi, mode: ("triangular", lo, mode, hi),
    crv_types.LaplaceDistribution: lambda mean, b: ("laplace", mean, b),
    crv_types.LogNormalDistribution: lambda mean, std: ("log-normal", mean, _variance(std)),
    crv_types.StudentTDistribution: lambda nu: ("student-t", nu),
    crv_types.CauchyDistribution: lambda median, gamma: ("cauchy", median, gamma),
    crv_types.ParetoDistribution: lambda lo, alpha: ("pareto", lo, alpha),
    drv_types.PoissonDistribution: lambda rate: ("poisson", rate),
}
# Only SciPy evaluates these fast enough for the number of terms that they can need.
_SLOW_SUMS: dict[type, Callable[..., Any]] = {
    drv_types.GeometricDistribution: lambda stats, p: stats.geom(p),
    drv_types.LogarithmicDistribution: lambda stats, p: stats.logser(p),
    drv_types.SkellamDistribution: lambda stats, mu1, mu2: stats.skellam(mu1, mu2),
    drv_types.YuleSimonDistribution: lambda stats, rho: stats.yulesimon(rho),
    drv_types.ZetaDistribution: lambda stats, s: stats.zipf(s),
}
# SymPy lists the atoms of a finite distribution one by one, in exact arithmetic.
_MAX_ATOMS = 10_000


def read_sympy(expr: sp.Basic, what: str) -> Distribution:
    """The distribution of a random variable, or of a·w + b for a scalar one."""
    if isinstance(expr, RandomSymbol):
        return _variable(expr, what)
    variables, w = expr.atoms(RandomSymbol), sp.Dummy("w")
    if len(variables) == 1 and isinstance(expr, sp.Expr) and not expr.has(sp.Indexed):
        refuse_functions_of_noise(expr, what)
        (variable,) = variables
        written = expr.xreplace({variable: w})
        line = without_floats(written)
        if line.free_symbols == {w} and line.is_polynomial(w) and (scale := line.diff(w)).is_number:
            distribution = _variable(variable, what)
            if distribution.dimension == 1:
                notes: list[str] = []
                note_drifted_floats(written, notes)
                return read_affine(distribution, scale, line.subs(w, 0), what, notes)
    raise ModelError(
        f"{what} is {expr}, which is not a random variable or a*w + b for a scalar one and numbers a and b. "
        "Give the variable itself, and write any function of it in the dynamics."
    )


def _variance(std: sp.Expr) -> sp.Expr:
    # It keeps the sign, so that a negative deviation is still refused.
    return sp.expand(std * abs(std))


def _variable(variable: RandomSymbol, what: str) -> Distribution:
    space = variable.pspace
    distribution = getattr(space, "distribution", None)
    if isinstance(distribution, sp.Basic) and (distribution.has(RandomSymbol) or _symbols(distribution)):
        raise ModelError(
            f"{what} has symbolic or random parameters: {', '.join(_symbols(distribution))}. Give numbers, "
            "and write any dependence in the dynamics, such as x + s*w for w of a fixed distribution."
        )
    if isinstance(distribution, MultivariateNormalDistribution):
        return read_gaussian(list(distribution.mu), distribution.sigma.tolist(), what)
    if distribution is None or type(space) not in (SingleContinuousPSpace, SingleDiscretePSpace, SingleFinitePSpace):
        raise ModelError(
            f"{what} is a joint, conditional or matrix variable of a kind that is not supported. Use scalar "
            "variables, MultivariateNormal, Discrete with rows, or scipy.stats.truncnorm."
        )
    if type(distribution) in _CLOSED_FORMS:
        name, *parameters = _CLOSED_FORMS[type(distribution)](*_parameters(distribution, what))
        return read_named(name, parameters, what)
    if isinstance(space, SingleFinitePSpace):
        return _finite(distribution, what)
    if type(distribution) in _SLOW_SUMS:
        return read_scipy(
            _SLOW_SUMS[type(distribution)](scipy_stats(), *map(float, _parameters(distribution, what))), what
        )
    return from_density(distribution, isinstance(space, SingleDiscretePSpace), what)


def _symbols(distribution: sp.Basic) -> list[str]:
    return sorted({str(symbol) for arg in distribution.args for symbol in arg.free_symbols})


def _parameters(distribution: sp.Basic, what: str) -> list[sp.Expr]:
    label = f"{what}: a parameter"
    for arg in distribution.args:
        exact(arg, label)
    return [symbolic(arg, label) for arg in distribution.args]


def _finite(distribution: Any, what: str) -> Distribution:
    if isinstance(distribution, frv_types.BinomialDistribution):
        n, p, success, failure = _parameters(distribution, what)
        return read_affine(read_named("binomial", [n, p], what), success - failure, n * failure, what)
    if not isinstance(distribution, frv_types.FiniteDistributionHandmade):
        # With its floats left in, SymPy would compute 1 − 0.7 as 0.30000000000000004.
        distribution = distribution.func(*_parameters(distribution, what))
        if hasattr(distribution, "high") and distribution.high > _MAX_ATOMS:
            raise ModelError(f"{what} has more than {_MAX_ATOMS} values. Give it as a scipy.stats distribution.")
    if not distribution.dict:
        raise ModelError(f"{what} takes no values with these parameters. Correct them.")
    listed = frv_types.FiniteDistributionHandmade | frv_types.DiscreteUniformDistribution
    table = Discrete if isinstance(distribution, listed) else derived_table
    values, masses = zip(*distribution.dict.items(), strict=True)
    try:
        return table(values, [sp.gammasimp(p.rewrite(sp.gamma)) if p.has(sp.beta) else p for p in masses])
    except ModelError as error:
        raise ModelError(f"{what} is not a valid distribution. {error}") from None
