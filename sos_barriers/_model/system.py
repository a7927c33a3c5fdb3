"""The system x⁺ = f(x, u, d, w), as users write it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.stats import Normal
from sympy.stats.rv import RandomSymbol

from .._errors import ModelError
from .._kernel.model.dynamics import Dynamics
from .._kernel.model.expectation import Source
from .._kernel.model.floats import drifted
from .base import SystemBase, parameter_symbols, read_equations, read_linear, read_states, refuse_two_roles
from .chosen import read_chosen
from .expectation import expect_symbolically
from .expressions import as_expression
from .matrices import LinearStep, unpacked
from .noise import as_distribution
from .written import Written, given_of, remembering, with_given

_SHARED_SHOWN = 3


class System(SystemBase):
    """The stochastic system x⁺ = f(x, u, d, w). At each step u is picked, then d, and then w is drawn afresh.

    `dynamics` has one expression a state. It may use polynomials, quotients, roots, `Piecewise`, `Min`, `Max`, `Abs`,
    `sign`, `sin`, `cos`, `tan`, `atan`, `exp`, `log` and `tanh`.

    Any `sympy.stats` variable in it is noise. `noise` declares more: it maps a plain symbol, or a tuple of them, to a
    law. Different variables and entries are independent.

    `disturbances` and `inputs` map symbols to a pair (lo, hi), or to a set of values. A probability is that under the
    worst disturbance and the best controller. `parameters` gives such limits to constants that are unknown, in the
    dynamics or the sets. A bound holds for every value of them.

    >>> from sympy.stats import Uniform
    >>> x, w = sp.Symbol("x"), Uniform("w", -1, 1)
    >>> System(states=[x], dynamics=[(w - 0.5) * x]).expect(x**2)
    7*x**2/12
    """

    def __init__(
        self,
        states: Any,
        dynamics: Any,
        noise: Mapping[Any, Any] | None = None,
        *,
        disturbances: Mapping[sp.Symbol, Any] | None = None,
        inputs: Mapping[sp.Symbol, Any] | None = None,
        parameters: Mapping[sp.Symbol, Any] | None = None,
    ) -> None:
        xs, ks = read_states(states), parameter_symbols(parameters)
        given = read_equations(dynamics, xs, isinstance(states, sp.Set) or isinstance(dynamics, sp.Set))
        labels = [f"The dynamics of {x}" for x in (*xs, *ks)]
        exact = self._read(xs, [*given, *ks], labels, noise, disturbances, inputs, parameters)
        self._exact = with_given(exact, given_of(exact).in_order_of(states, dynamics))

    def _with(self, given: Sequence[sp.Expr], inputs: Mapping[sp.Symbol, Any]) -> System:
        limits = {"disturbances": self.disturbances, "inputs": inputs, "parameters": self.parameters}
        return System(self.states, given[: len(self.states)], self._noise, **limits)

    @classmethod
    def from_matrices(
        cls,
        A: Any,
        B: Any = None,
        G: Any = None,
        *,
        states: Any = None,
        inputs: Any = None,
    ) -> System:
        """The linear system x⁺ = A·x + B·u + G·z, where z is a vector of independent standard normal noises.

        A discrete-time `StateSpace` of python-control or SciPy may stand for A and B. `inputs` has a pair (lo, hi)
        for each column of B, or maps a symbol to each such pair. The states are x1, x2, … unless `states` has
        symbols for them, and the inputs are u1, u2, …. For a noise of covariance W, G is any matrix with G·Gᵀ = W.

        >>> System.from_matrices([[1, 0.1], [0, 1]], [[0], [0.1]], [[0], [0.05]], inputs=[(-1, 1)]).dynamics
        (x1 + x2/10, u1/10 + x2 + z1/20)
        """
        return cls._of_linear(*read_linear(*unpacked(A, B), G, states, inputs))

    @classmethod
    def _of_linear(cls, step: LinearStep, xs: tuple[sp.Symbol, ...], limits: Mapping[sp.Symbol, Any]) -> System:
        """The variables of the step after the states and the inputs are standard normal noises."""
        zs, normal = step.symbols[len(xs) + len(limits) :], as_distribution(Normal("z", 0, 1), "The noise")
        if not step.is_rational:
            return cls(xs, step(), dict.fromkeys(zs, normal), inputs=limits)
        notes: list[str] = []
        us = read_chosen(limits, "inputs", notes)
        refuse_two_roles({"a state": list(xs), "an input": list(limits)})
        floats = drifted(entry for entry in step.matrix.ravel().tolist() if isinstance(entry, float))
        names, sources = tuple(x.name for x in xs), tuple(Source((z.name,), normal) for z in zs)
        exact = Dynamics(names, tuple(u.exact for u in us), (), sources, (), step.polynomials, tuple(notes), floats)
        return cls._of(remembering(exact, Written(xs, us, (), zs, step)))

    @property
    def dynamics(self) -> tuple[sp.Expr, ...]:
        """The next value of each state."""
        return self._given[: len(self.states)]

    @property
    def noise(self) -> dict[Any, Any]:
        """The `noise` argument."""
        return dict(self._noise)

    def expect(self, p: sp.Expr) -> sp.Expr:
        """E p(f(x, w)), exactly. Other symbols, such as unknown coefficients, inputs and disturbances, pass through."""
        p = as_expression(p, "The argument of expect")
        if p.has(RandomSymbol, *self._written.noise):
            raise ModelError(f"expect takes a polynomial in the states, but {p} has noise. Use expectation.")
        if not p.is_polynomial(*self.states):
            raise ModelError(f"expect takes a polynomial in the states, and {p} is not one.")
        next_state = dict(zip(self._written.states, self._written.expressions, strict=True))
        return expect_symbolically(p.xreplace(next_state), self._exact.sources, self._written.noise)

    def __repr__(self) -> str:
        extras = {
            "noise": self._noise,
            "disturbances": self.disturbances,
            "inputs": self.inputs,
            "parameters": self.parameters,
        }
        shown = "".join(f", {name}={value}" for name, value in extras.items() if value)
        call = f"System(states={list(self.states)}, dynamics={list(self.dynamics)}{shown})"
        return "  # ".join([call, *filter(None, [" ".join(describe_sharing(self))])])


def describe_sharing(system: SystemBase) -> list[str]:
    """Sentences on noise whose dependence may not be what was meant.

    SymPy makes one variable of two that have the same name and law, and `noise` makes two of one.
    """
    if not isinstance(system, System):
        return []
    exact, sentences = system._exact, []
    readers: dict[int, list[str]] = {w: [] for own in exact.source_indices for w in own}
    for x, f in zip(exact.states, exact.step, strict=True):
        for w in filter(readers.__contains__, exact.reads(f)):
            readers[w].append(x)
    shared = {w: users for w, users in readers.items() if len(users) > 1}
    if len(shared) > _SHARED_SHOWN:
        names = _listed([exact.names[w] for w in shared])
        sentences.append(f"The noises {names} are shared: one draw of each a step enters several equations.")
    else:
        for w, users in shared.items():
            entered = _listed(users)
            sentences.append(
                f"The noise {exact.names[w]} is shared: one draw a step enters the equations of {entered}."
            )
    copies: dict[sp.Basic, list[str]] = {}
    for key, law in system._noise.items():
        for rv in law.atoms(RandomSymbol) if isinstance(law, sp.Basic) else ():
            copies.setdefault(rv, []).append(str(key))
    pairs = [(rv, keys) for rv, keys in copies.items() if len(keys) > 1]
    return sentences + [
        f"The noises {_listed(keys)} are independent, though each is made of {rv}." for rv, keys in pairs
    ]


def _listed(names: list[str]) -> str:
    shown = names if len(names) <= 6 else [*names[:5], f"{len(names) - 5} more"]
    return f"{', '.join(shown[:-1])} and {shown[-1]}"
