"""A stochastic differential equation in exact form."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, NoReturn, TypeVar

from flint import fmpq

from ..._errors import ModelError, NeedsDiscreteTime
from ..exact.polynomials import Poly, ring, variables_of
from .dynamics import Dynamics, Vector
from .hazards import named_by
from .visitors import Printer

Entry = TypeVar("Entry")
Other = TypeVar("Other")


class Coefficients(NamedTuple, Generic[Entry]):
    """The right side of dx = b·dt + σ·dW, with jumps. The entries are exact polynomials, or SymPy expressions.

    `drift` is b. `diffusion` has σ's row for each state, as (column, entry) pairs that leave out its zeros. Each of
    `jumps` is a rate λ and the state J after the jump.
    """

    drift: tuple[Entry, ...]
    diffusion: tuple[tuple[tuple[int, Entry], ...], ...]
    jumps: tuple[tuple[Entry, tuple[Entry, ...]], ...]

    @property
    def entries(self) -> tuple[Entry, ...]:
        spreads = (entry for row in self.diffusion for _, entry in row)
        return (*self.drift, *spreads, *(entry for rate, after in self.jumps for entry in (rate, *after)))

    def filled(self, entries: Iterable[Other]) -> Coefficients[Other]:
        """The same shape with other `entries`."""
        rest = iter(entries)
        return Coefficients(
            tuple(next(rest) for _ in self.drift),
            tuple(tuple((column, next(rest)) for column, _ in row) for row in self.diffusion),
            tuple((next(rest), tuple(next(rest) for _ in after)) for _, after in self.jumps),
        )

    def mapped(self, change: Callable[[Entry], Other]) -> Coefficients[Other]:
        return self.filled(map(change, self.entries))

    @property
    def columns(self) -> dict[int, list[tuple[int, Entry]]]:
        """For each Wiener process that is used, the states that it enters, each with its entry of σ."""
        found: dict[int, list[tuple[int, Entry]]] = {}
        for state, row in enumerate(self.diffusion):
            for column, entry in row:
                found.setdefault(column, []).append((state, entry))
        return dict(sorted(found.items()))


def generator(coefficients: Coefficients[Poly], poly: Poly) -> Poly:
    """b·∇p + ½·tr(σσᵀ·∇²p) + Σ λ·(p(J) − p), for a polynomial p in the states. Any noise of a jump is still in it."""
    p = poly.project_to_context(coefficients.drift[0].context())
    slopes = {k: p.derivative(k) for k in variables_of(poly)}
    total = sum((coefficients.drift[k] * slope for k, slope in slopes.items()), 0 * p)
    for column in coefficients.columns.values():
        named = [(k, entry) for k, entry in column if k in slopes]
        total += sum(s * sum(t * slopes[i].derivative(j) for j, t in named) for i, s in named) / fmpq(2)
    return total + sum(rate * (poly.compose(*after) - p) for rate, after in coefficients.jumps)


def vectors_of(coefficients: Coefficients[Poly]) -> list[Vector]:
    """The drift, each column of the diffusion, and the state after each jump."""
    drift = coefficients.drift
    columns = [dict(column) for column in coefficients.columns.values()]
    spreads = (tuple(column.get(k, 0 * b) for k, b in enumerate(drift)) for column in columns)
    return [drift, *spreads, *(after for _, after in coefficients.jumps)]


def transformed(coefficients: Coefficients[Poly], linear: Callable[[Vector], Vector]) -> Coefficients[Poly]:
    """The coefficients of the change in a linear map of the state."""
    drift, *others = map(linear, vectors_of(coefficients))
    columns, afters = others[: len(coefficients.columns)], others[len(coefficients.columns) :]
    rows = tuple(tuple((j, column[k]) for j, column in enumerate(columns) if column[k]) for k in range(len(drift)))
    return Coefficients(drift, rows, tuple(zip((rate for rate, _ in coefficients.jumps), afters, strict=True)))


def no_step(_: object = None) -> NoReturn:
    """Stands wherever discrete time has the step f, so that code which is written for steps cannot take an SDE."""
    raise NeedsDiscreteTime(
        "This method follows x⁺ = f(x, w) step by step, and an SDE has no steps: samples of it would prove nothing "
        "between them. It needs a polynomial barrier from a template for continuous time, such as the default."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class DifferentialEquation(Dynamics):
    """dx = b·dt + σ·dW in Itô's sense, with Poisson jumps. It has the variables of any `Dynamics`, but no `step`.

    The `sources` of noise are drawn afresh at each jump, and enter only the state after it.
    """

    is_continuous: ClassVar[bool] = True

    step: Any = field(init=False, repr=False, default=property(no_step))
    coefficients: Coefficients[Poly]

    def __post_init__(self) -> None:
        drift, diffusion, jumps = self.coefficients
        noise = {w for own in self.source_indices for w in own}
        steady = (*drift, *(entry for row in diffusion for _, entry in row), *(rate for rate, _ in jumps))
        for w in sorted(noise.intersection(k for poly in steady for k in self.reads(poly)) if noise else ()):
            raise ModelError(
                f"The random variable {self.names[w]} is in the drift, the diffusion or a rate. In an SDE only the "
                "state after a jump may be random. Give white noise as the diffusion, which multiplies dW."
            )

    @cached_property
    def polys(self) -> tuple[Poly, ...]:
        return self.coefficients.entries

    def polys_of(self, state: int) -> tuple[Poly, ...]:
        drift, diffusion, jumps = self.coefficients
        moving = ((rate, after[state]) for rate, after in jumps if after[state] != rate.context().gen(state))
        return (drift[state], *(entry for _, entry in diffusion[state]), *(p for pair in moving for p in pair))

    def successors(self, state: int) -> tuple[Poly, ...] | None:
        drift, diffusion, jumps = self.coefficients
        moves = drift[state] or any(entry for _, entry in diffusion[state])
        return None if moves else tuple(after[state] for _, after in jumps)

    def transformed(self, linear: Callable[[Vector], Vector]) -> Dynamics:
        return replace(self, coefficients=transformed(self.coefficients, linear))

    def part(self, states: Sequence[int], rest: Dynamics, moved: Callable[[Poly], Poly]) -> Dynamics:
        drift, diffusion, jumps = self.coefficients
        gens = ring(len(self.names) + len(self.terms)).gens()
        still = rest.step[len(states) :]
        numbers = {column: k for k, column in enumerate(dict.fromkeys(j for k in states for j, _ in diffusion[k]))}
        coefficients = Coefficients(
            (*(moved(drift[k]) for k in states), *(0 * x for x in still)),
            (*(tuple((numbers[j], moved(entry)) for j, entry in diffusion[k]) for k in states), *[()] * len(still)),
            tuple(
                (moved(rate), (*(moved(after[k]) for k in states), *still))
                for rate, after in jumps
                if any(after[k] != gens[k] for k in states)
            ),
        )
        variables = rest.states, rest.inputs, rest.disturbances, rest.sources, rest.terms
        return DifferentialEquation(*variables, coefficients=coefficients)

    @property
    def right_side(self) -> object:
        return self.coefficients

    @property
    def assumptions(self) -> tuple[str, ...]:
        used = named_by([*self.polys, *(poly for term in self.terms for poly in term.polys)]) if self.terms else ()
        terms = enumerate(self.terms, len(self.names))
        rough = [index for index, term in terms if index in used and not term.is_lipschitz]
        notes = [
            f"The SDE holds {Printer(self.names, self.terms).variable(index)}, which may not be Lipschitz, so it "
            "may have no solution, or many. The bound is for each solution that exists, weak or strong."
            for index in rough[:1]
        ]
        return (*super().assumptions, *notes)
