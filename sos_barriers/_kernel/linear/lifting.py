"""A model as a linear system in feedback with scalar nonlinearities (Lur'e's form), exactly.

The *variables* are the states, inputs, disturbances and noise, the number 1, and the result of each operation. An
*output* is a linear form in them. Each operation acts on outputs of the variables before it, and the next state is
linear in all. Files refer to outputs, operations and inequalities by their order here, so that must not change.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeAlias, TypeVar

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from ..._errors import ModelError
from ..deadline import heed
from ..exact.floats import Floats
from ..exact.numbers import to_float
from ..exact.polynomials import Poly, sparse_terms
from ..exact.sets import AllOf, Atom, Set
from ..game.game import game_of
from ..model.model import Model
from ..model.terms import Call, Choice, Constant, Maximum
from .operations import (
    Argument,
    Comparison,
    Guard,
    Multiple,
    Operation,
    Product,
    Ramp,
    Smooth,
    Switch,
    TwoSquares,
    polygon_tangents,
)
from .tasks import Task

Key = TypeVar("Key")
# The coefficient of each variable.
Form: TypeAlias = dict[int, fmpq]
# Its variables, and the nearest floats to their coefficients.
FloatForm: TypeAlias = tuple[NDArray[np.intp], Floats]
# The coefficient of each monomial, which lists the model's variables in rising order, each as often as its power.
Monomials: TypeAlias = dict[tuple[int, ...], fmpq]


@dataclass(frozen=True, eq=False)
class Lifted:
    """The first outputs are the model's own variables. `one` is their count, and the index of the variable 1.

    The task's inequality number k is `inequalities[k]` > 0.
    """

    model: Model
    task: Task
    one: int
    outputs: tuple[Form, ...]
    operations: tuple[Operation, ...]
    step: tuple[Form, ...]
    inequalities: tuple[Argument, ...]

    @property
    def width(self) -> int:
        """The number of variables."""
        return self.one + 1 + len(self.operations)

    @property
    def is_linear(self) -> bool:
        return all(isinstance(operation, Multiple) for operation in self.operations)

    @property
    def slope_count(self) -> int:
        return sum(len(operation.outputs) for operation in self.operations)

    @cached_property
    def float_outputs(self) -> list[FloatForm]:
        return list(map(_floats, self.outputs))

    @cached_property
    def float_step(self) -> list[FloatForm]:
        return list(map(_floats, self.step))


@lru_cache(maxsize=8)
def lifted(model: Model) -> Lifted:
    lifter = _Lifter(model)
    step, task = tuple(map(lifter.form, model.dynamics.step)), Task(game_of(model))
    inequalities = tuple(lifter.argument(lifter.with_squares(_monomials(atom.poly))) for atom in task.inequalities)
    outputs = tuple(map(dict, lifter.outputs))
    return Lifted(model, task, lifter.one, outputs, tuple(lifter.operations), step, inequalities)


class _Lifter:
    """Numbers the outputs and the operations as it meets them. One that it meets twice is shared."""

    def __init__(self, model: Model) -> None:
        self.one = len(model.dynamics.names)
        self.outputs: dict[tuple[tuple[int, fmpq], ...], int] = {((k, fmpq(1)),): k for k in range(self.one)}
        self.operations: dict[Operation, int] = {}
        self._forms: list[Form] = [{k: fmpq(1)} for k in range(self.one)]
        self._constants = {k: t for k, t in enumerate(model.dynamics.terms, self.one) if isinstance(t, Constant)}
        for term in model.dynamics.terms:
            match term:
                case Constant(enclosure):
                    form = self._result(Multiple(enclosure, self.argument({self.one: fmpq(1)})))
                case Call(function, argument, exponent):
                    form = self._result(Smooth(function, exponent, self.argument(self.form(argument))))
                case Maximum(options):
                    form, *others = map(self.form, options)
                    for other in others:  # max(a, b) = a + max(b − a, 0)
                        form = _sum(form, self._result(Ramp(self.argument(_sum(other, form, fmpq(-1))))))
                case Choice(branches):
                    form = self.form(branches[0][1]) if branches[0][0] == AllOf() else self._switch(branches)
                case _:
                    raise ModelError(f"A linear barrier cannot take a term of the kind {type(term).__name__}.")
            self._forms.append(form)

    def argument(self, form: Form) -> Argument:
        """The form in terms of an output whose first coefficient is 1, so that parallel forms share one."""
        entries = sorted((k, c) for k, c in form.items() if k != self.one)
        scale = entries[0][1] if entries else fmpq(1)
        output = self.outputs.setdefault(tuple((k, c / scale) for k, c in entries), len(self.outputs))
        return Argument(output, scale, form.get(self.one, fmpq(0)))

    def form(self, poly: Poly) -> Form:
        return self._nested(_monomials(poly))

    def with_squares(self, poly: Monomials) -> Form:
        """Completes the squares of a quadratic first, so that an ellipsoid's outputs are conjugate axes."""
        axes: list[tuple[fmpq, Form]] = []
        while max(map(len, poly), default=0) == 2 and (squares := [m for m in poly if m == 2 * m[:1] and m]):
            heed(len(poly))
            first, size = min(squares)[0], poly[min(squares)]
            axis = {m[m[0] == first]: c / size / 2 for m, c in poly.items() if len(m) == 2 and first in m}
            axis[first] = fmpq(1)
            axes.append((size, axis))
            square: Monomials = {
                (i, j): a * b * (1 + (i < j)) for i, a in axis.items() for j, b in axis.items() if i <= j
            }
            poly = _sum(poly, square, -size)
        total = self._nested(poly)
        for sign in 1, -1:
            alike = [(size, axis) for size, axis in axes if size * sign > 0]
            for (size, a), (other, b) in zip(alike[::2], alike[1::2], strict=False):
                tangents = polygon_tangents(other / size)
                arguments = tuple(map(self.argument, (a, b, *(_sum(a, b, t) for t in tangents))))
                total = _sum(total, self._result(TwoSquares(other / size, tangents, arguments)), size)
            for size, a in alike[-1:] if len(alike) % 2 else ():
                total = _sum(total, self._product(a, a), size)
        return total

    def _nested(self, poly: Monomials) -> Form:
        """Horner's scheme, in which the variable that most nonlinear monomials share is taken out first."""
        total: Form = {}
        while counts := Counter(k for m in poly if len(m) > 1 for k in set(m)):
            heed(len(poly))
            k = max(counts, key=lambda k: (k in self._constants, counts[k], k))
            having = [m for m in poly if len(m) > 1 and k in m]
            power = 1 if k in self._constants else min(m.count(k) for m in having)
            rest = self._nested({m[: m.index(k)] + m[m.index(k) + power :]: poly[m] for m in having})
            if k in self._constants:
                part = self._result(Multiple(self._constants[k].enclosure, self.argument(rest)))
            else:
                part = self._product(self._power(self._forms[k], power), rest)
            total, poly = _sum(total, part), {m: c for m, c in poly.items() if len(m) < 2 or k not in m}
        for m, c in poly.items():
            for k, a in (self._forms[m[0]] if m else {self.one: fmpq(1)}).items():
                total[k] = total.get(k, 0) + a * c
        return {k: c for k, c in total.items() if c}

    def _power(self, form: Form, power: int) -> Form:
        if power <= 2:
            return form if power == 1 else self._product(form, form)
        return self._result(Smooth("power", fmpq(power), self.argument(form)))

    def _product(self, f: Form, g: Form) -> Form:
        """With f = f₀ + f₁ for a constant f₀, and g likewise, f·g = f₀·g + g₀·f₁ + f₁·g₁."""
        f0, g0 = f.get(self.one, fmpq(0)), g.get(self.one, fmpq(0))
        f1, g1 = ({k: c for k, c in form.items() if k != self.one} for form in (f, g))
        total = _sum(_sum({}, g, f0), f1, g0)
        if not (f1 and g1):
            return total
        a, b = self.argument(f1), self.argument(g1)
        return _sum(total, self._result(Product(tuple(sorted({a.output, b.output})))), a.scale * b.scale)

    def _switch(self, branches: tuple[tuple[Set, Poly], ...]) -> Form:
        used: list[int] = []

        def argument(poly: Poly) -> Argument:
            used.append((found := self.argument(self.form(poly))).output)
            return found

        def guard(tree: Set) -> Guard | Comparison:
            if isinstance(tree, Atom):
                return Comparison(argument(tree.poly), tree.relation)
            return Guard(isinstance(tree, AllOf), tuple(map(guard, tree.parts)))

        cases = tuple((guard(tree), argument(value)) for tree, value in branches)
        return self._result(Switch(cases, tuple(dict.fromkeys(used))))

    def _result(self, operation: Operation) -> Form:
        return {self.one + 1 + self.operations.setdefault(operation, len(self.operations)): fmpq(1)}


def _floats(form: Form) -> FloatForm:
    return np.array(list(form), dtype=np.intp), np.array([to_float(c) for c in form.values()])


def _monomials(poly: Poly) -> Monomials:
    heed(len(poly))
    return {tuple(k for k in sorted(powers) for _ in range(powers[k])): c for c, powers in sparse_terms(poly)}


def _sum(first: dict[Key, fmpq], second: dict[Key, fmpq], factor: fmpq | int = 1) -> dict[Key, fmpq]:
    """first + factor·second, with no zero coefficient."""
    total = first | {k: first.get(k, 0) + factor * c for k, c in second.items()}
    return {k: c for k, c in total.items() if c}
