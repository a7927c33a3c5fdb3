"""A strategy that writes one specification in other ways. A second spelling can show that the first was misread."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
import sympy.stats
from hypothesis import strategies as st
from scipy import stats
from sympy.logic.boolalg import Boolean
from sympy.stats.rv import RandomSymbol

from .._kernel.model.formulas import Formula
from .._model.formulas import WrittenFormula, always, eventually, until
from .._model.noise import Discrete
from .._model.random_start import StartDistribution, distribution
from .._model.sde import SDE
from .._model.sets import box
from .._model.specs import ReachAvoid, Safety, Specification, Temporal, unguarded_model
from .._model.system import System

# By SymPy's name for a family: SciPy's, and its shapes, loc and scale from SymPy's parameters.
_FAMILIES: dict[str, tuple[Any, Callable[..., tuple[Any, ...]]]] = {
    "Uniform": (stats.uniform, lambda lo, hi: (lo, hi - lo)),
    "Normal": (stats.norm, lambda mean, deviation: (mean, deviation)),
    "Laplace": (stats.laplace, lambda mean, scale: (mean, scale)),
    "Triangular": (stats.triang, lambda lo, hi, mode: ((mode - lo) / (hi - lo), lo, hi - lo)),
    "Beta": (stats.beta, lambda a, b: (a, b, sp.S.Zero, sp.S.One)),
    "Gamma": (stats.gamma, lambda shape, scale: (shape, sp.S.Zero, scale)),
}


def spellings(spec: Specification) -> st.SearchStrategy[Specification]:
    """Specifications that mean the same as this one, with the same states in the same order.

    They differ in the types of numbers and containers, the library of each law, and the form of expressions, sets
    and formulas. Hold their certificates against the first with `assert_consistent(..., meant=spec)`.
    """
    unguarded_model(spec)
    return st.composite(lambda draw: _Writer(draw).specification(spec))()


def _is_decimal(q: sp.Expr) -> bool:
    """Whether a float of any width prints as this number."""
    return bool(q.is_Rational) and abs(q) < 1000 and sp.Rational(f"{float(q):.4g}") == q


class _Writer:
    def __init__(self, draw: st.DrawFn) -> None:
        self._draw = draw

    def _pick(self, *options: Any) -> Any:
        return options[self._draw(st.integers(0, len(options) - 1))]

    def number(self, q: sp.Expr) -> Any:
        if not _is_decimal(q):
            return q
        return self._pick(q, float(q), np.float64(q), np.float32(q), Fraction(q.p, q.q), Decimal(str(float(q))))

    def specification(self, spec: Any) -> Specification:
        if isinstance(spec.system, SDE):
            system: System | SDE = self.equation(spec.system)
            horizon = self.number(spec.horizon) if isinstance(spec.horizon, sp.Expr) else spec.horizon
        else:
            system = self.system(spec.system)
            horizon = self._pick(int, np.int64, sp.Integer)(spec.horizon) if spec.horizon < np.inf else np.inf
        common = {"initial": self.initial(spec.initial), "horizon": horizon}
        if isinstance(spec, Temporal):
            return Temporal(system, formula=self.formula(spec.formula), **common)
        sets = {name: self.set(getattr(spec, name)) for name in ("safe", "target") if hasattr(spec, name)}
        if self._pick(True, False):
            return (Safety if len(sets) == 1 else ReachAvoid)(system, **sets, **common)
        safe = sets["safe"]
        formula = until(safe, safe & sets["target"]) if "target" in sets else self.formula(always(spec.safe))
        return Temporal(system, formula=formula, **common)

    def initial(self, initial: Any) -> Any:
        if not isinstance(initial, StartDistribution):
            return None if initial is None else self.set(initial)
        # The variables keep their names, which must differ from each other and from the noise's.
        entries = self._pick(initial._entries, initial._entries[::-1])
        return distribution(
            {xs: self.number(given) if isinstance(given, sp.Number) else given for xs, given, _ in entries}
        )

    def system(self, system: System) -> System:
        xs, steps, noise = system.states, [self.expression(f) for f in system.dynamics], {}
        for w, law in system.noise.items():
            if isinstance(law, sp.Expr) and isinstance(w, sp.Symbol) and self._pick(False, True):
                # Variables of one name would be one variable.
                own = {rv: renamed(rv, f"{w}_{rv}") for rv in law.atoms(RandomSymbol)}
                steps = [f.xreplace({w: law.xreplace(own)}) for f in steps]
            else:
                noise[w] = self.law(law)
        backwards = dict(zip(xs[::-1], steps[::-1], strict=True))
        dynamics = self._pick(steps, sp.Matrix(steps), sp.Matrix([steps]), np.array(steps)[:, None], backwards)
        return System(self._pick(xs, sp.Matrix(xs), np.array(xs)), dynamics, noise, **self.chosen(system))

    def equation(self, sde: SDE) -> SDE:
        """−W is a Wiener process, and so is (3·W₁ + 4·W₂)/5. Two like jumps at half the rate are one."""
        drift, sigma = [self.expression(b) for b in sde.drift], sde.diffusion.applyfunc(self.expression)
        sigma = self._pick(sigma, -sigma, (3 * sigma / 5).row_join(4 * sigma / 5))
        jumps = [(rate, list(map(self.expression, after))) for rate, after in sde.jumps]
        jumps = self._pick(jumps, [(rate / 2, after) for rate, after in jumps[::-1] * 2])
        diffusion = self._pick(sigma, sigma.tolist(), np.array(sigma))
        return SDE(sde.states, self._pick(drift, sp.Matrix(drift)), diffusion, jumps=jumps, **self.chosen(sde))

    def chosen(self, system: System | SDE) -> dict[str, Any]:
        return {
            role: {symbol: self.limits(limits) for symbol, limits in getattr(system, role).items()}
            for role in ("inputs", "disturbances", "parameters")
        }

    def limits(self, limits: Any) -> Any:
        if isinstance(limits, set):
            return self._pick({self.number(q) for q in sorted(limits)}, sp.FiniteSet(*limits))
        return self._pick(tuple, list)(map(self.number, limits))

    def expression(self, f: sp.Expr) -> sp.Expr:
        if f.is_Atom or isinstance(f, RandomSymbol | sp.Piecewise):
            return f
        parts = list(map(self.expression, f.args))
        a, b = parts[0], parts[-1]
        others: dict[Any, Callable[[], list[sp.Expr]]] = {
            sp.Abs: lambda: [sp.Max(a, -a), sp.Piecewise((-a, a < 0), (a, True)), sp.sqrt(a**2, evaluate=False)],
            sp.sign: lambda: [sp.Piecewise((1, a > 0), (0, a >= 0), (-1, True))],
            sp.Max: lambda: [-sp.Min(-a, -b), (a + b + abs(a - b)) / 2],
            sp.Min: lambda: [sp.Piecewise((a, a <= b), (b, True))],
            sp.sin: lambda: [sp.cos(a - sp.pi / 2, evaluate=False)],
            sp.tanh: lambda: [1 - 2 / (1 + sp.exp(2 * a))],
            sp.Add: lambda: [sp.Add(*parts[::-1], evaluate=False), sp.factor_terms(sp.Add(*parts))],
        }
        applies = f.func in others and (len(parts) <= 2 or f.is_Add) and not f.has(RandomSymbol)
        return self._pick(f.func(*parts), *(others[f.func]() if applies else ()))

    def law(self, law: Any) -> Any:
        if isinstance(law, Discrete) and law.dimension == 1:
            values, masses = ([sp.Rational(str(q)) for q in some] for some in (np.ravel(law.atoms), law.masses))
            twice = Discrete(list(map(self.number, values[::-1] * 2)), [p / 2 for p in masses[::-1] * 2])
            unused = Discrete([*values, 1000], [*masses, 0])
            return self._pick(law, twice, unused, sympy.stats.FiniteRV("w", dict(zip(values, masses, strict=True))))
        if not isinstance(law, sp.Expr) or len(variables := law.atoms(RandomSymbol)) != 1:
            return law
        (rv,), z = variables, sp.Dummy()
        distribution, shift, factor = rv.pspace.distribution, law.xreplace({rv: 0}), law.xreplace({rv: z}).diff(z)
        if (
            name := type(distribution).__name__.removesuffix("Distribution")
        ) not in _FAMILIES or not factor.is_positive:
            return law
        family, convert = _FAMILIES[name]
        *shapes, loc, scale = convert(*distribution.args)
        if not all(map(_is_decimal, given := [*shapes, factor * loc + shift, factor * scale])):
            return law
        *shapes, loc, scale = map(self._pick(float, np.float32), given)
        return self._pick(law, family(*shapes, loc, scale), family(*shapes, scale=scale, loc=loc))

    def set(self, s: Boolean) -> Boolean:
        if isinstance(s, sp.And | sp.Or):
            parts, meet = list(map(self.set, s.args)), isinstance(s, sp.And)
            join, dual = (operator.and_, sp.Or) if meet else (operator.or_, sp.And)
            return self._pick(functools.reduce(join, parts[::-1]), ~dual(*(~part for part in parts)))
        if isinstance(s, sp.Not):
            return self._pick(~self.set(s.args[0]), sp.Implies(self.set(s.args[0]), False))
        if not isinstance(s, sp.Rel):
            return s
        p, sign, mirrored = s.lhs - s.rhs, s.rel_op, s.reversed.rel_op
        options = [
            s,
            s.reversed,
            sp.Rel(-3 * p, 0, mirrored),
            sp.Rel(p / 10**9, 0, sign),
            sp.Not(s.negated, evaluate=False),
        ]
        if sign in ("<=", ">="):
            options.append(sp.Rel(p, 0, sign[0]) | sp.Eq(p, 0))
            if s.lhs.is_Symbol and s.rhs.is_number:
                options.append(
                    box({s.lhs: (self.number(s.rhs), None) if sign == ">=" else (-np.inf, self.number(s.rhs))})
                )
        return self._pick(*options)

    def formula(self, f: Any) -> Any:
        if not isinstance(f, Formula):
            return self.set(f)
        parts, window = list(map(self.formula, f.operands)), (f.first, np.inf if f.last is None else f.last)
        others = {
            "always": lambda: ~eventually(~parts[0], window),
            "eventually": lambda: self._pick(~always(~parts[0], window), until(sp.true, parts[0], window)),
            "and": lambda: ~WrittenFormula("or", tuple(~part for part in parts)),
        }
        same = WrittenFormula(f.operator, tuple(parts), f.first, f.last)
        return self._pick(same, others[f.operator]()) if f.operator in others else same


def renamed(rv: RandomSymbol, name: str) -> RandomSymbol:
    return type(rv.pspace)(sp.Symbol(name), rv.pspace.distribution).value
