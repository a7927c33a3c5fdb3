"""Long lists of rationals, kept as integers over one denominator, which sum without gcds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from ..exact.floats import Floats
from ..exact.intervals import Interval
from ..exact.numbers import to_float

# So many high powers are held at once.
_CHUNK = 2**14


@dataclass(frozen=True, eq=False)
class Column:
    """Python integers, and the positive denominator that they share."""

    numerators: NDArray[np.object_]
    denominator: int

    def rationals(self) -> list[fmpq]:
        return [fmpq(n, self.denominator) for n in self.numerators]

    @cached_property
    def floats(self) -> Floats:
        try:
            return (self.numerators / self.denominator).astype(np.float64)
        except OverflowError:
            return np.array([to_float(x) for x in self.rationals()])

    @cached_property
    def span(self) -> Interval:
        return Interval(fmpq(self.numerators.min(), self.denominator), fmpq(self.numerators.max(), self.denominator))

    def distances(self, origin: fmpq) -> "Column":
        common = math.lcm(self.denominator, int(origin.q))
        return Column(np.abs(self.numerators * (common // self.denominator) - int((origin * common).p)), common)

    def weigh(self, columns: Sequence["Column"], powers: Sequence[int]) -> fmpq:
        """The sum over the rows of this column times the others to these powers."""
        factors = [(column, power) for column, power in zip(columns, powers, strict=True) if power]
        total = 0
        for start in range(0, len(self.numerators), _CHUNK):
            terms = self.numerators[start : start + _CHUNK]
            for column, power in factors:
                terms = terms * column.numerators[start : start + _CHUNK] ** power
            total += terms.sum()
        return fmpq(total, self.denominator * math.prod(column.denominator**power for column, power in factors))

    def weigh_powers(self, column: "Column", orders: range) -> dict[int, fmpq]:
        """`weigh` for each of these successive powers, at one product a power."""
        totals = dict.fromkeys(orders, 0)
        for start in range(0, len(self.numerators), _CHUNK):
            terms, values = (own.numerators[start : start + _CHUNK] for own in (self, column))
            for order in orders:
                terms = terms * (values**order if order == orders[0] else values)
                totals[order] += terms.sum()
        return {order: fmpq(total, self.denominator * column.denominator**order) for order, total in totals.items()}

    def equals(self, other: "Column") -> bool:
        return np.array_equal(self.numerators * other.denominator, other.numerators * self.denominator)


def over_one_denominator(ratios: Sequence[tuple[int, int]]) -> Column:
    """The column of these pairs (numerator, denominator)."""
    denominators = {q for _, q in ratios}
    common = math.lcm(*denominators)
    factors = {q: common // q for q in denominators}
    return Column(np.array([p * factors[q] for p, q in ratios], dtype=object), common)


def distinct_rows(
    keys: Sequence[NDArray[Any]], weights: Column, columns: Sequence[Column]
) -> tuple[Column, tuple[Column, ...]]:
    """The total weight of each distinct row, and those rows, in the order of the keys. Weightless rows are dropped."""
    order = np.lexsort(keys[::-1])
    order = order[weights.numerators[order] != 0]
    changes = np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0)
    starts = np.flatnonzero(np.append(True, changes))
    totals = Column(np.add.reduceat(weights.numerators[order], starts), weights.denominator)
    return totals, tuple(Column(column.numerators[order[starts]], column.denominator) for column in columns)
