"""Laws from `sympy.stats` variables. Only their parameters and densities are read, never `E`."""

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
from ..expressions import refuse_functions_of_noise
from ..numbers import exact, note_drifted_floats, symbolic, without_floats
from .affine import affine
from .discrete import Discrete
from .from_formula import from_density
from .from_scipy import from_scipy
from .gaussian import gaussian
from .law import Law
from .named import named
from .rules import scipy_stats

# From SymPy's parameters to a family and its parameters.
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
# SymPy lists the atoms of a finite law one by one, in exact arithmetic.
_MAX_ATOMS = 10_000


def from_sympy(expr: sp.Basic, what: str) -> Law:
    """The law of a random variable, or of a·w + b for a scalar one."""
    if isinstance(expr, RandomSymbol):
        return _variable(expr, what)
    variables, w = expr.atoms(RandomSymbol), sp.Dummy("w")
    if len(variables) == 1 and isinstance(expr, sp.Expr) and not expr.has(sp.Indexed):
        refuse_functions_of_noise(expr, what)
        (variable,) = variables
        written = expr.xreplace({variable: w})
        line = without_floats(written)
        if line.free_symbols == {w} and line.is_polynomial(w) and (scale := line.diff(w)).is_number:
            law = _variable(variable, what)
            if law.dimension == 1:
                notes: list[str] = []
                note_drifted_floats(written, notes)
                return affine(law, scale, line.subs(w, 0), what, notes)
    raise ModelError(
        f"{what} is {expr}, which is not a random variable or a*w + b for a scalar one and numbers a and b. "
        "Give the variable itself, and write any function of it in the dynamics."
    )


def _variance(std: sp.Expr) -> sp.Expr:
    # It keeps the sign, so that a negative deviation is still refused.
    return sp.expand(std * abs(std))


def _variable(variable: RandomSymbol, what: str) -> Law:
    space = variable.pspace
    law = getattr(space, "distribution", None)
    if isinstance(law, sp.Basic) and (law.has(RandomSymbol) or _symbols(law)):
        raise ModelError(
            f"{what} has symbolic or random parameters: {', '.join(_symbols(law))}. Give numbers, "
            "and write any dependence in the dynamics, such as x + s*w for w of a fixed law."
        )
    if isinstance(law, MultivariateNormalDistribution):
        return gaussian(list(law.mu), law.sigma.tolist(), what)
    if law is None or type(space) not in (SingleContinuousPSpace, SingleDiscretePSpace, SingleFinitePSpace):
        raise ModelError(
            f"{what} is a joint, conditional or matrix variable of a kind that is not supported. Use scalar "
            "variables, MultivariateNormal, Discrete with rows, or scipy.stats.truncnorm."
        )
    if type(law) in _CLOSED_FORMS:
        name, *parameters = _CLOSED_FORMS[type(law)](*_parameters(law, what))
        return named(name, parameters, what)
    if isinstance(space, SingleFinitePSpace):
        return _finite(law, what)
    if type(law) in _SLOW_SUMS:
        return from_scipy(_SLOW_SUMS[type(law)](scipy_stats(), *map(float, _parameters(law, what))), what)
    return from_density(law, isinstance(space, SingleDiscretePSpace), what)


def _symbols(law: sp.Basic) -> list[str]:
    return sorted({str(symbol) for arg in law.args for symbol in arg.free_symbols})


def _parameters(law: sp.Basic, what: str) -> list[sp.Expr]:
    label = f"{what}: a parameter"
    for arg in law.args:
        exact(arg, label)
    return [symbolic(arg, label) for arg in law.args]


def _finite(law: Any, what: str) -> Law:
    if isinstance(law, frv_types.BinomialDistribution):
        n, p, success, failure = _parameters(law, what)
        return affine(named("binomial", [n, p], what), success - failure, n * failure, what)
    if not isinstance(law, frv_types.FiniteDistributionHandmade):
        # With its floats left in, SymPy would compute 1 − 0.7 as 0.30000000000000004.
        law = law.func(*_parameters(law, what))
        if hasattr(law, "high") and law.high > _MAX_ATOMS:
            raise ModelError(f"{what} has more than {_MAX_ATOMS} values. Give it as a scipy.stats law.")
    values, masses = zip(*law.dict.items(), strict=True)
    try:
        return Discrete(values, [sp.gammasimp(p.rewrite(sp.gamma)) if p.has(sp.beta) else p for p in masses])
    except ModelError as error:
        raise ModelError(f"{what} is not a valid law. {error}") from None
