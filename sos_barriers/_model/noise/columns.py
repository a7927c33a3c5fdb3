"""Long lists of rationals, kept as integers over one denominator, which sum without gcds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from ..._errors import ModelError
from ..._kernel.exact.floats import Floats
from ..._kernel.exact.intervals import Interval
from ..._kernel.exact.numbers import to_float
from ..containers import plain_array
from ..numbers import as_decimal
from .inputs import entries, is_list, rational

# So many high powers are held at once.
_CHUNK = 2**14


@dataclass(frozen=True, eq=False)
class Column:
    """Python integers, and the positive denominator that they share."""

    numerators: NDArray[np.object_]
    denominator: int

    def rationals(self) -> list[fmpq]:
        return [fmpq(n, self.denominator) for n in self.numerators]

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


def read_table(values: object, what: str) -> NDArray[Any]:
    """Numbers, or rows of them, as a two-dimensional array. It has a numeric type only where that changes none."""
    array = plain_array(values, what)
    if array is not None and array.ndim in (1, 2) and array.dtype.kind in "iuf":
        return array[:, None] if array.ndim == 1 else array
    items = entries(values, what)
    flat, width = items, 1
    if any(map(is_list, {type(item): item for item in items}.values())) or np.ndarray in map(type, items):
        rows = [row if type(row) in (list, tuple) else entries(row, what) if is_list(row) else [row] for row in items]
        flat, width = [value for row in rows for value in row], len(rows[0])
        if any(len(row) != width for row in rows):
            raise ModelError(f"{what} differ in length. Give rows of one length.")
    kinds = set(map(type, flat))
    uniform = kinds in ({float}, {np.float64}, {np.int64}) or (kinds == {int} and max(map(abs, flat)) < 2**63)
    return (np.array(flat) if uniform else np.fromiter(flat, dtype=object, count=len(flat))).reshape(len(items), width)


def column_of(values: NDArray[Any], what: str, notes: list[str]) -> Column:
    """Numbers of any type. A float means the shortest decimal that gives it."""
    if values.dtype.kind in "iu":
        return Column(values.astype(object), 1)
    if values.dtype.kind == "f" and np.isfinite(values).all():
        decimals = map(as_decimal, values.tolist() if values.dtype == np.float64 else values)
        ratios = [decimal.as_integer_ratio() for decimal in decimals]
    else:
        ratios = [(int(x.p), int(x.q)) for x in (rational(value, what, notes) for value in values)]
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
