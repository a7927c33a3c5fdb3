"""The system x⁺ = f(x, u, d, w), as users write it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from sympy.stats import Normal
from sympy.stats.rv import RandomSymbol

from .._errors import ModelError
from .._kernel.exact.indexed import IndexedTuple
from .._kernel.model.dynamics import Dynamics
from .._kernel.model.expectation import Source
from .._kernel.model.floats import drifted
from .chosen import read_chosen
from .containers import as_mapping, flattened, labels_of
from .expectation import expect_symbolically, read_noise
from .expressions import as_expression
from .matrices import LinearStep, input_limits, numbered, read_columns, read_square, refuse_other_order, unpacked
from .noise import as_distribution, as_public
from .numbers import drifted_floats
from .sets import has_restricting_assumptions, refuse_strangers
from .substitution import substituted
from .terms import read_terms
from .written import Written, remembering, written

_SHARED_SHOWN = 3


class System:
    """The stochastic system x⁺ = f(x, u, d, w). At each step u is picked, then d, and then w is drawn afresh.

    `dynamics` has one expression a state. It may use polynomials, quotients, roots, `Piecewise`, `Min`, `Max`, `Abs`,
    `sign`, `sin`, `cos`, `tan`, `atan`, `exp`, `log` and `tanh`.

    Any `sympy.stats` variable in it is noise. `noise` declares more: it maps a plain symbol, or a tuple of them, to a
    law. Different variables and entries are independent.

    `disturbances` and `inputs` map symbols to a pair (lo, hi), or to a set of values. A probability is that under the
    worst disturbance and the best controller.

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
    ) -> None:
        xs = _read_states(states)
        given = _read_equations(dynamics, xs, isinstance(states, sp.Set) or isinstance(dynamics, sp.Set))
        labels = [f"The dynamics of {x}" for x in xs]
        self._dynamics = tuple(map(as_expression, given, labels))
        plain, sources, ws = read_noise(self._dynamics, noise)
        self._noise = dict(noise or {})
        rounded: list[str] = []
        us, ds = read_chosen(inputs, "inputs", rounded), read_chosen(disturbances, "disturbances", rounded)
        roles = {
            "a state": list(xs),
            "an input": [u.symbol for u in us],
            "a disturbance": [d.symbol for d in ds],
            "noise": list(ws),
        }
        _refuse_two_roles(roles)
        symbols = IndexedTuple(symbol for some in roles.values() for symbol in some)
        declared = sp.Tuple(*self._noise, *(rv.symbol for rv in sp.Tuple(*self._dynamics).atoms(RandomSymbol)))
        for role, some in ("noise", declared.atoms(sp.Symbol)), ("symbol", [c.symbol for c in us + ds]):
            rounded += [
                f"The {role} {w} has SymPy assumptions, so SymPy may have simplified a term such as Abs({w}). "
                "The bound is for the dynamics as the system prints them."
                for w in sorted(filter(has_restricting_assumptions, some), key=str)
            ]
        for expr, label in zip(plain, labels, strict=True):
            refuse_strangers(expr, symbols, label, "is neither a state nor noise, an input or a disturbance")
        step, terms = read_terms(plain, symbols, labels, rounded)
        chosen = tuple(u.exact for u in us), tuple(d.exact for d in ds)
        exact = Dynamics(
            tuple(x.name for x in xs), *chosen, sources, terms, step, tuple(rounded), drifted_floats(*given)
        )
        self._exact = remembering(exact, Written(xs, us, ds, ws, tuple(plain)))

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
        a, b = unpacked(A, B)
        square = read_square(a)
        xs = tuple(numbered("x", len(square), list(inputs) if isinstance(inputs, Mapping) else ()))
        if len(xs := xs if states is None else _read_states(states)) != len(square):
            raise ModelError(f"A has {len(square)} rows, and states has {len(xs)} symbols. Give one for each row.")
        for name, matrix in ("A", a), ("B", b), ("G", G):
            refuse_other_order(matrix, name, xs, rows=True, columns=name == "A")
        controls, noise = read_columns(b, "B", len(xs)), read_columns(G, "G", len(xs))
        limits = input_limits(inputs, controls.shape[1] * bool(inputs is not None or controls.any()), xs)
        used = np.flatnonzero(noise.astype(bool).any(axis=0))
        zs = np.array(numbered("z", noise.shape[1], [*xs, *limits]), dtype=object)[used]
        step = LinearStep(np.hstack([square, controls[:, : len(limits)], noise[:, used]]), (*xs, *limits, *zs))
        return cls._of_linear(step, xs, limits)

    @classmethod
    def _of_linear(cls, step: LinearStep, xs: tuple[sp.Symbol, ...], limits: Mapping[sp.Symbol, Any]) -> System:
        """The variables of the step after the states and the inputs are standard normal noises."""
        zs, normal = step.symbols[len(xs) + len(limits) :], as_distribution(Normal("z", 0, 1), "The noise")
        if not step.is_rational:
            return cls(xs, step(), dict.fromkeys(zs, normal), inputs=limits)
        notes: list[str] = []
        us = read_chosen(limits, "inputs", notes)
        _refuse_two_roles({"a state": list(xs), "an input": list(limits)})
        floats = drifted(entry for entry in step.matrix.ravel().tolist() if isinstance(entry, float))
        names, sources = tuple(x.name for x in xs), tuple(Source((z.name,), normal) for z in zs)
        exact = Dynamics(names, tuple(u.exact for u in us), (), sources, (), step.polynomials(), tuple(notes), floats)
        return cls._of(remembering(exact, Written(xs, us, (), zs, step)))

    @classmethod
    def _of(cls, exact: Dynamics) -> System:
        """The system whose exact form is this very one. Reading its expressions again could give another."""
        system = cls.__new__(cls)
        symbols, sources = written(exact).symbols, zip(exact.sources, exact.source_indices, strict=True)
        system._exact, system._noise = (
            exact,
            {tuple(symbols[k] for k in own): as_public(source.distribution) for source, own in sources},
        )
        return system

    @cached_property
    def _dynamics(self) -> tuple[sp.Expr, ...]:
        """For a system that was made from exact data. The constructor sets it to what was given."""
        return self._written.expressions

    @property
    def _written(self) -> Written:
        return written(self._exact)

    @property
    def states(self) -> tuple[sp.Symbol, ...]:
        """The state symbols, in order."""
        return self._written.states

    @property
    def dynamics(self) -> tuple[sp.Expr, ...]:
        """The next value of each state."""
        return self._dynamics

    @property
    def noise(self) -> dict[Any, Any]:
        """The `noise` argument."""
        return dict(self._noise)

    @property
    def inputs(self) -> dict[sp.Symbol, Any]:
        """The limits of each input, in order: a pair (lo, hi), or a set of values."""
        return {u.symbol: u.limits for u in self._written.inputs}

    @property
    def disturbances(self) -> dict[sp.Symbol, Any]:
        """The limits of each disturbance, in order: a pair (lo, hi), or a set of values."""
        return {d.symbol: d.limits for d in self._written.disturbances}

    def with_controller(self, laws: Mapping[sp.Symbol, Any]) -> System:
        """The closed loop, with each named input replaced by its law. Other inputs stay open.

        A law names states alone, and is clipped to its input's limits. For a finite input it must evidently take
        only the legal values.

        >>> x, u = sp.symbols("x u")
        >>> System(x, x + u, inputs={u: (-1, 1)}).with_controller({u: -x / 2}).dynamics
        (x + Max(-1, Min(1, -x/2)),)
        """
        inputs = {u.symbol: u for u in self._written.inputs}
        if not isinstance(laws, Mapping) or not set(laws) <= set(inputs):
            raise ModelError(
                f"with_controller takes a dictionary from inputs to their laws, not {laws!r:.80}. "
                f"The inputs are: {', '.join(map(str, inputs)) or 'none'}."
            )
        # A random variable holds a symbol of its own name, which may be that of an input.
        legal = {rv: rv for f in self._dynamics for rv in f.atoms(RandomSymbol)}
        for u, given in laws.items():
            law = as_expression(given, f"The law of {u}")
            refuse_strangers(law, self.states, f"The law of {u}", "is not a state")
            legal[u] = inputs[u].legal(law)
        closed = System(
            self.states,
            [substituted(f, legal) for f in self._dynamics],
            self._noise,
            disturbances=self.disturbances,
            inputs={u: limits for u, limits in self.inputs.items() if u not in laws},
        )
        # What was noted of the text as first written cannot be seen in the substituted one.
        notes = [*self._exact.rounded, *closed._exact.rounded]
        floats = (*self._exact.floats, *drifted_floats(*laws.values()))
        closed._exact = replace(closed._exact, rounded=tuple(dict.fromkeys(notes)), floats=floats)
        return closed

    def expect(self, p: sp.Expr) -> sp.Expr:
        """E p(f(x, w)), exactly. Other symbols, such as unknown coefficients, inputs and disturbances, pass through."""
        p = as_expression(p, "The argument of expect")
        if p.has(RandomSymbol, *self._written.noise):
            raise ModelError(f"expect takes a polynomial in the states, but {p} has noise. Use expectation.")
        if not p.is_polynomial(*self.states):
            raise ModelError(f"expect takes a polynomial in the states, and {p} is not one.")
        next_state = dict(zip(self.states, self._written.expressions, strict=True))
        return expect_symbolically(p.xreplace(next_state), self._exact.sources, self._written.noise)

    def __repr__(self) -> str:
        extras = {"noise": self._noise, "disturbances": self.disturbances, "inputs": self.inputs}
        shown = "".join(f", {name}={value}" for name, value in extras.items() if value)
        call = f"System(states={list(self.states)}, dynamics={list(self._dynamics)}{shown})"
        return "  # ".join([call, *filter(None, [" ".join(describe_sharing(self))])])


def describe_sharing(system: System) -> list[str]:
    """Sentences on noise whose dependence may not be what was meant.

    SymPy makes one variable of two that have the same name and law, and `noise` makes two of one.
    """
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


def exact_dynamics(system: System) -> Dynamics:
    if not isinstance(system, System):
        raise ModelError(f"system must be a System(states, dynamics), not {system!r}.")
    return system._exact


def _read_states(states: Any) -> tuple[sp.Symbol, ...]:
    symbols = tuple(flattened(states, "states"))
    if not symbols:
        raise ModelError("states is empty. Give at least one SymPy symbol.")
    for x in symbols:
        if not isinstance(x, sp.Symbol):
            raise ModelError(f"The state {x!r} is not a SymPy symbol. Make it with sympy.Symbol.")
    [(name, times)] = Counter(x.name for x in symbols).most_common(1)
    if times > 1:
        raise ModelError(f"Two states are named {name}. Give each state a name of its own.")
    return symbols


def _read_equations(dynamics: Any, states: tuple[sp.Symbol, ...], unordered: bool) -> list[Any]:
    if (pairs := as_mapping(dynamics, states)) is not None:
        symbols = {x.name: x for x in states} if labels_of(dynamics) else {}
        equations = {symbols.get(key, key): flattened(f, "dynamics") for key, f in pairs}
        if set(equations) != set(states) or len(pairs) != len(states) or {len(f) for f in equations.values()} != {1}:
            keys = [key for key, _ in pairs]
            raise ModelError(f"dynamics has the keys {keys}. Give one for each of {states}, with one expression.")
        dynamics = [equations[x] for x in states]
    elif unordered and len(states) > 1:
        raise ModelError("A FiniteSet does not keep its order, so equations cannot be matched to states. Give lists.")
    given = flattened(dynamics, "dynamics")
    if len(given) != len(states):
        raise ModelError(
            f"There are {len(states)} states but {len(given)} equations in dynamics. "
            "Give one expression for the next value of each state."
        )
    return given


def _refuse_two_roles(roles: Mapping[str, list[sp.Symbol]]) -> None:
    """Noise alone may share its name with another symbol, since a random variable is named by a string."""
    seen: dict[object, str] = {}
    for role, symbols in roles.items():
        for x in symbols:
            for key in [x] if role == "noise" else [x, x.name]:
                if key in seen:
                    raise ModelError(f"The symbol {x} is both {seen[key]} and {role}. Give each a symbol of its own.")
                seen[key] = role
