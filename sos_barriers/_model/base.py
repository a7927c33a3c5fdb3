"""What `System` and `SDE` share: their variables, the reading of their expressions, and closing the loop."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import sympy as sp
from sympy.stats.rv import RandomSymbol

from .._errors import ModelError
from .._kernel.exact.indexed import IndexedTuple
from .._kernel.model.dynamics import Dynamics
from .._kernel.model.expectation import Source
from .chosen import WrittenLimits, read_chosen
from .containers import as_mapping, flattened, labels_of
from .expectation import read_noise
from .expressions import as_expression
from .guard.given import given_system
from .guard.matrices import check_rows
from .matrices import LinearStep, input_limits, numbered, read_columns, read_square, refuse_other_order
from .noise import as_public
from .numbers import drifted_floats, symbolic, without_floats
from .sets import has_restricting_assumptions, refuse_strangers
from .substitution import substituted
from .terms import read_terms
from .written import Written, given_of, remembering, with_given, written


class SystemBase(ABC):
    """`_given` has the user's expressions, one for each of the exact form's `polys`."""

    _exact: Dynamics
    _noise: dict[Any, Any]

    def _read(
        self,
        xs: tuple[sp.Symbol, ...],
        given: Sequence[Any],
        labels: Sequence[str],
        noise: Mapping[Any, Any] | None,
        disturbances: Mapping[sp.Symbol, Any] | None,
        inputs: Mapping[sp.Symbol, Any] | None,
        parameters: Mapping[sp.Symbol, Any] | None,
    ) -> Dynamics:
        """The expressions in exact form, as the components of a step. `labels` name them in messages.

        Each parameter becomes one more state after the `xs`, so the expressions must say that it stays as it is.
        """
        self._given = tuple(map(as_expression, given, labels))
        plain, sources, ws = read_noise(self._given, noise)
        self._noise = dict(noise or {})
        rounded: list[str] = []
        us, ds = read_chosen(inputs, "inputs", rounded), read_chosen(disturbances, "disturbances", rounded)
        ks = read_chosen(parameters, "parameters", rounded)
        roles = {
            "a state": list(xs),
            "a parameter": [k.symbol for k in ks],
            "an input": [u.symbol for u in us],
            "a disturbance": [d.symbol for d in ds],
            "noise": list(ws),
        }
        refuse_two_roles(roles)
        symbols = IndexedTuple(symbol for some in roles.values() for symbol in some)
        declared = sp.Tuple(*self._noise, *(rv.symbol for rv in sp.Tuple(*self._given).atoms(RandomSymbol)))
        for role, some in ("noise", declared.atoms(sp.Symbol)), ("symbol", [c.symbol for c in us + ds]):
            rounded += [
                f"The {role} {w} has SymPy assumptions, so SymPy may have simplified a term such as Abs({w}). "
                "The bound is for the dynamics as the system prints them."
                for w in sorted(filter(has_restricting_assumptions, some), key=str)
            ]
        for expr, label in zip(plain, labels, strict=True):
            refuse_strangers(expr, symbols, label, "is neither a state nor noise, an input or a disturbance")
        step, terms = read_terms(plain, symbols, labels, rounded, partial(_finite_values, us + ds, sources, ws))
        chosen = tuple(u.exact for u in us), tuple(d.exact for d in ds)
        xs, notes = (*xs, *roles["a parameter"]), (tuple(rounded), drifted_floats(*given))
        exact = Dynamics(tuple(x.name for x in xs), *chosen, sources, terms, step, *notes, tuple(k.exact for k in ks))
        arguments = given_system(xs, given, labels, inputs, disturbances, parameters)
        return remembering(exact, Written(xs, us, ds, ws, tuple(plain), given=arguments, parameters=ks))

    @abstractmethod
    def _with(self, given: Sequence[sp.Expr], inputs: Mapping[sp.Symbol, Any]) -> Self:
        """The same kind of system with these expressions in place of `_given`, and these inputs."""

    @classmethod
    def _of(cls, exact: Dynamics) -> Self:
        """The system whose exact form is this very one. Reading its expressions again could give another."""
        system = cls.__new__(cls)
        symbols, sources = written(exact).symbols, zip(exact.sources, exact.source_indices, strict=True)
        system._exact, system._noise = (
            exact,
            {tuple(symbols[k] for k in own): as_public(source.distribution) for source, own in sources},
        )
        return system

    @cached_property
    def _given(self) -> tuple[sp.Expr, ...]:
        """For a system that was made from exact data. `_read` sets it to what was given."""
        return self._written.entries

    @property
    def _written(self) -> Written:
        return written(self._exact)

    @property
    def states(self) -> tuple[sp.Symbol, ...]:
        """The state symbols, in order."""
        return self._written.states[: self._exact.first_parameter]

    @property
    def parameters(self) -> dict[sp.Symbol, Any]:
        """The limits of each unknown constant, in order: a pair (lo, hi), or a set of values."""
        return {k.symbol: k.limits for k in self._written.parameters}

    @property
    def _random_variables(self) -> set[sp.Basic]:
        """The `sympy.stats` variables that are noise. A system that was made from exact data has none."""
        written = (*vars(self).get("_given", ()), *self._noise.values())
        return {rv for f in written if isinstance(f, sp.Basic) for rv in without_floats(f).atoms(RandomSymbol)}

    @property
    def inputs(self) -> dict[sp.Symbol, Any]:
        """The limits of each input, in order: a pair (lo, hi), or a set of values."""
        return {u.symbol: u.limits for u in self._written.inputs}

    @property
    def disturbances(self) -> dict[sp.Symbol, Any]:
        """The limits of each disturbance, in order: a pair (lo, hi), or a set of values."""
        return {d.symbol: d.limits for d in self._written.disturbances}

    def with_controller(self, laws: Mapping[sp.Symbol, Any]) -> Self:
        """The closed loop, with each named input replaced by its law. Other inputs stay open.

        A law names states alone, and is clipped to its input's limits. For a finite input it must evidently take
        only the legal values.

        >>> from sos_barriers import System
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
        legal = {rv: rv for f in self._given for rv in f.atoms(RandomSymbol)}
        for u, given in laws.items():
            law = as_expression(given, f"The law of {u}")
            for k in sorted(law.free_symbols & self.parameters.keys(), key=str):
                raise ModelError(
                    f"The law of {u} names the parameter {k}, which is unknown, so no controller can read it. If {k} "
                    f"is a gain that you choose, write the law into the dynamics in place of {u}."
                )
            refuse_strangers(law, self.states, f"The law of {u}", "is not a state")
            legal[u] = inputs[u].legal(law)
        still_open = {u: limits for u, limits in self.inputs.items() if u not in laws}
        closed = self._with([substituted(f, legal) for f in self._given], still_open)
        # What was noted of the text as first written cannot be seen in the substituted one.
        notes = [*self._exact.rounded, *closed._exact.rounded]
        floats = (*self._exact.floats, *drifted_floats(*laws.values()))
        exact = replace(closed._exact, rounded=tuple(dict.fromkeys(notes)), floats=floats)
        closed._exact = with_given(exact, given_of(self._exact).closed(laws))
        return closed


def _finite_values(
    chosen: Sequence[WrittenLimits], sources: Sequence[Source], noise: Sequence[sp.Symbol], symbol: sp.Symbol
) -> Sequence[sp.Expr]:
    """All the values of a symbol if they are few and known, and otherwise none."""
    if symbol not in noise:
        return next((c.written for c in chosen if c.symbol == symbol and c.finite), ())
    source, k = [(source, k) for source in sources for k in range(len(source.names))][noise.index(symbol)]
    sides = [box[k] for box in source.distribution.support()]
    return [symbolic(side.lo, "A value") for side in sides] if all(side.lo == side.hi for side in sides) else ()


def parameter_symbols(parameters: Any) -> list[sp.Symbol]:
    return [k.symbol for k in read_chosen(parameters, "parameters", [])]


def exact_dynamics(system: SystemBase) -> Dynamics:
    if not isinstance(system, SystemBase):
        raise ModelError(f"system must be a System(states, dynamics) or an SDE, not {system!r}.")
    return system._exact


def read_states(states: Any) -> tuple[sp.Symbol, ...]:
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


def read_equations(
    dynamics: Any, states: tuple[sp.Symbol, ...], unordered: bool, what: str = "dynamics", meaning: str = "next value"
) -> list[Any]:
    """One entry for each state. In messages the argument is called `what`, and each entry the state's `meaning`."""
    if (pairs := as_mapping(dynamics, states)) is not None:
        symbols = {x.name: x for x in states} if labels_of(dynamics) else {}
        equations = {symbols.get(key, key): flattened(f, what) for key, f in pairs}
        if set(equations) != set(states) or len(pairs) != len(states) or {len(f) for f in equations.values()} != {1}:
            keys = [key for key, _ in pairs]
            raise ModelError(f"{what} has the keys {keys}. Give one for each of {states}, with one expression.")
        dynamics = [equations[x] for x in states]
    elif unordered and len(states) > 1:
        raise ModelError("A FiniteSet does not keep its order, so equations cannot be matched to states. Give lists.")
    given = flattened(dynamics, what)
    if len(given) != len(states):
        raise ModelError(
            f"There are {len(states)} states but {len(given)} equations in {what}. "
            f"Give one expression for the {meaning} of each state."
        )
    return given


def refuse_two_roles(roles: Mapping[str, list[sp.Symbol]]) -> None:
    """Noise alone may share its name with another symbol, since a random variable is named by a string."""
    seen: dict[object, str] = {}
    for role, symbols in roles.items():
        for x in symbols:
            for key in [x] if role == "noise" else [x, x.name]:
                if key in seen:
                    raise ModelError(f"The symbol {x} is both {seen[key]} and {role}. Give each a symbol of its own.")
                seen[key] = role


def read_linear(
    a: Any, b: Any, g: Any, states: Any, inputs: Any
) -> tuple[LinearStep, tuple[sp.Symbol, ...], dict[sp.Symbol, Any]]:
    """The arguments of `from_matrices`, as A·x + B·u + G·z, the states x, and the limits of the inputs u."""
    square = read_square(a)
    xs = tuple(numbered("x", len(square), list(inputs) if isinstance(inputs, Mapping) else ()))
    if len(xs := xs if states is None else read_states(states)) != len(square):
        raise ModelError(f"A has {len(square)} rows, and states has {len(xs)} symbols. Give one for each row.")
    for name, matrix in ("A", a), ("B", b), ("G", g):
        refuse_other_order(matrix, name, xs, rows=True, columns=name == "A")
    controls, noise = read_columns(b, "B", len(xs)), read_columns(g, "G", len(xs))
    limits = input_limits(inputs, controls.shape[1] * bool(inputs is not None or controls.any()), xs)
    used = np.flatnonzero(noise.astype(bool).any(axis=0))
    zs = np.array(numbered("z", noise.shape[1], [*xs, *limits]), dtype=object)[used]
    step = LinearStep(np.hstack([square, controls[:, : len(limits)], noise[:, used]]), (*xs, *limits, *zs))
    check_rows(step, [a, b, g], [range(len(xs)), range(len(limits)), used.tolist()])
    return step, xs, limits
