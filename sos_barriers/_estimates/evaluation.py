"""Exact polynomials and sets, evaluated in floats at many states at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np
from flint import fmpq
from numpy.typing import ArrayLike, NDArray

from .._errors import ModelError
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import from_float, to_float
from .._kernel.exact.polynomials import Poly, gathered, rescaled, scattered, terms_of, variables_of
from .._kernel.exact.sets import AllOf, Atom, Set
from .rationals import Point, short_decimal

Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Result = TypeVar("Result")

# A sum this small beside its terms is rounding error, where exact arithmetic would have given zero.
TIE = 1e-12

# From this many linear terms a polynomial, a matrix product is quicker than one pass a term.
_DENSE_TERMS = 6

_EPSILON = float(np.finfo(np.float64).eps)
# Exponents saturate here, which leaves room to multiply them by any degree.
HUGE_EXPONENT = 1e300


@dataclass(frozen=True)
class Batch:
    """Many points, as one array a variable.

    Once floats would overflow or underflow, each number is its entry in `columns` times two to its entry in
    `exponents`. The terms of a diverging run then keep their signs and their order of size.
    """

    columns: tuple[Floats, ...]
    exponents: tuple[Floats, ...] | None = None

    def take(self, rows: Indices) -> Batch:
        exponents = None if self.exponents is None else tuple(e[rows] for e in self.exponents)
        return Batch(tuple(column[rows] for column in self.columns), exponents)

    def widened(self) -> Batch:
        if self.exponents is not None:
            return self
        parts = [np.frexp(np.nan_to_num(column, nan=np.nan)) for column in self.columns]
        return Batch(tuple(m for m, _ in parts), tuple(e.astype(np.float64) for _, e in parts))

    def joined(self, other: Batch) -> Batch:
        """The same points with more variables."""
        if self.exponents is None:
            return Batch(self.columns + other.columns)
        other = other.widened()
        return Batch(self.columns + other.columns, self.exponents + (other.exponents or ()))

    def floats(self) -> tuple[Floats, ...]:
        """The columns as plain floats, infinite where they overflow."""
        if self.exponents is None:
            return self.columns
        with np.errstate(over="ignore", under="ignore"):
            return tuple(
                np.ldexp(m, np.clip(e, -4000, 4000).astype(np.int32))
                for m, e in zip(self.columns, self.exponents, strict=True)
            )


def stacked(batches: Sequence[Batch]) -> Batch:
    """The points of all the batches."""
    is_wide = any(batch.exponents is not None for batch in batches)
    batches = [batch.widened() for batch in batches] if is_wide else batches
    columns = tuple(map(np.concatenate, zip(*(batch.columns for batch in batches), strict=True)))
    exponents = tuple(map(np.concatenate, zip(*(batch.exponents or () for batch in batches), strict=True)))
    return Batch(columns, exponents or None)


def widening(compute: Callable[[Batch], Result], batch: Batch) -> Result:
    """Computes in plain floats if their range is enough, and otherwise with separate exponents."""
    if batch.exponents is None:
        try:
            with np.errstate(all="raise"):
                return compute(batch)
        except FloatingPointError:
            pass
    with np.errstate(all="ignore"):
        return compute(batch.widened())


@dataclass(frozen=True)
class FloatPoly:
    """A polynomial as terms: a coefficient, and the indices of its variables, repeated for powers."""

    terms: tuple[tuple[float, tuple[int, ...]], ...]

    @staticmethod
    def of(poly: Poly, columns: Sequence[int] | None = None) -> FloatPoly:
        """`columns` has the index to use for each of the polynomial's variables."""
        terms = tuple(
            (
                to_float(c),
                tuple(columns[index] if columns else index for index, power in enumerate(powers) for _ in range(power)),
            )
            for powers, c in terms_of(poly).items()
        )
        return FloatPoly(terms or ((0.0, ()),))

    def with_size(self, columns: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The values, and the sums of the magnitudes of their terms."""
        return _add_up(self._products(columns), len(columns[0]))

    def snapped(self, columns: Sequence[Floats]) -> Floats:
        """The values, with zero where the terms cancel."""
        return _snap(*self.with_size(columns))

    def snapped_wide(self, columns: Sequence[Floats], exponents: Sequence[Floats]) -> tuple[Floats, Floats]:
        """`snapped` for numbers with exponents of their own."""
        products = self._products(columns)
        # A term that is zero must not set the scale of the sum.
        powers = [
            np.where(product == 0, -1e308, sum(exponents[index] for index in factors))
            for product, (_, factors) in zip(products, self.terms, strict=True)
        ]
        top = powers[0]
        for power in powers[1:]:
            top = np.maximum(top, power)
        scaled = [
            product * np.exp2(np.maximum(power - top, -500)) for product, power in zip(products, powers, strict=True)
        ]
        mantissa, exponent = np.frexp(_snap(*_add_up(scaled, len(columns[0]))))
        return mantissa, np.clip(top + exponent, -HUGE_EXPONENT, HUGE_EXPONENT)

    def signed(self, batch: Batch) -> Floats:
        """Numbers with the signs of the values."""
        if batch.exponents is None:
            return self.snapped(batch.columns)
        return self.snapped_wide(batch.columns, batch.exponents)[0]

    def _products(self, columns: Sequence[Floats]) -> list[Floats | float]:
        products: list[Floats | float] = []
        for coefficient, factors in self.terms:
            product: Floats | float = coefficient
            for index in factors:
                product = product * columns[index]
            products.append(product)
        return products


class FloatPolys:
    """Several polynomials at once. If their linear parts are dense, one matrix product gives them all."""

    def __init__(self, polys: Sequence[FloatPoly]) -> None:
        linear = [
            (row, c, *factors) for row, poly in enumerate(polys) for c, factors in poly.terms if len(factors) == 1
        ]
        width = max((column + 1 for _, _, column in linear), default=0)
        self._rest, self._matrix = polys, None
        if len(linear) > max(_DENSE_TERMS * len(polys), len(polys) * width / 16):
            self._rest = [FloatPoly(tuple(t for t in poly.terms if len(t[1]) != 1) or ((0.0, ()),)) for poly in polys]
            self._matrix, self._polys = np.zeros((len(polys), width)), polys
            for row, c, column in linear:
                self._matrix[row, column] = c

    def snapped(self, columns: Sequence[Floats]) -> tuple[Floats, ...]:
        """`FloatPoly.snapped` of each."""
        if self._matrix is None:
            return tuple(poly.snapped(columns) for poly in self._rest)
        block = np.array(columns[: self._matrix.shape[1]])
        with np.errstate(all="ignore"):
            totals, sizes = self._matrix @ block, np.abs(self._matrix) @ np.abs(block, out=block)
        # BLAS does not report an overflow or an underflow, and would spread a NaN to rows that do not read it.
        if not sizes.max(initial=0) < 1e300 or block.min(initial=1, where=block > 0) < 1e-150:
            return tuple(poly.snapped(columns) for poly in self._polys)
        for poly, total, size in zip(self._rest, totals, sizes, strict=True):
            if poly.terms != ((0.0, ()),):
                own = poly.with_size(columns)
                total += own[0]
                size += own[1]
        return tuple(_snap(totals, sizes))


def _add_up(terms: Sequence[Floats | float], count: int) -> tuple[Floats, Floats]:
    total = np.full(count, terms[0])
    size = np.abs(total)
    for term in terms[1:]:
        total += term
        size += abs(term)
    return total, size


def _snap(total: Floats, size: Floats) -> Floats:
    size *= TIE
    total[np.abs(total) <= size] = 0.0
    return total


def recentred(poly: Poly, origin: Sequence[fmpq]) -> Poly:
    """p(origin + u) as a polynomial in u."""
    named = variables_of(poly) or [0]
    return scattered(rescaled(gathered(poly, named), [(origin[k], fmpq(1)) for k in named]), named, len(origin))


def decide(tree: Set, value_of: Callable[[Atom], Floats], count: int) -> Flags:
    """Which of `count` points the set holds, given the values of its polynomials there."""
    if isinstance(tree, Atom):
        compare = {">=": np.greater_equal, ">": np.greater, "==": np.equal}[tree.relation]
        return np.asarray(compare(value_of(tree), 0))
    inside = np.full(count, isinstance(tree, AllOf))
    for part in tree.parts:
        if isinstance(tree, AllOf):
            inside &= decide(part, value_of, count)
        else:
            inside |= decide(part, value_of, count)
    return inside


def evaluate(poly: Poly, states: ArrayLike) -> Floats:
    """A polynomial at an array [..., state] in the user's coordinates, to about nine digits or better.

    It is NaN at a state that is not finite.
    """
    rows, shape = _rows(states, poly.context().nvars())
    finite = np.isfinite(rows).all(axis=1)
    origin, columns = _centred(rows)
    with np.errstate(all="ignore"):
        values, sizes = FloatPoly.of(recentred(poly, origin)).with_size(columns)
        reliable = np.isfinite(sizes) & (np.abs(values) >= 1e-6 * sizes)
    # At high degree, monomials cancel by more digits than a float has.
    for row in np.flatnonzero(finite & ~reliable):
        values[row] = to_float(poly(*map(from_float, rows[row])))
    return np.where(finite, values, np.nan).reshape(shape)


def membership(tree: Set, states: ArrayLike) -> Flags:
    """Which states of an array [..., state], in the user's coordinates, the set holds.

    A state within rounding error of a boundary is on it. A state that is not finite is in no set.
    """
    rows, shape = _rows(states, np.shape(states)[-1])
    finite = np.isfinite(rows).all(axis=1)
    origin, columns = _centred(rows)
    # The states were rounded in the user's coordinates, which can be far coarser than the centred ones.
    blurred = [np.abs(u) + 2 * _EPSILON * np.abs(x) for u, x in zip(columns, rows.T, strict=True)]

    def value_of(atom: Atom) -> Floats:
        poly = FloatPoly.of(recentred(atom.poly, origin))
        values, sizes = poly.with_size(columns)
        slack = poly.with_size(blurred)[1] - sizes + TIE * sizes
        values[np.abs(values) <= slack] = 0.0
        overflowed = np.flatnonzero(finite & ~np.isfinite(slack))
        values[overflowed] = poly.signed(Batch(columns).take(overflowed).widened())
        return values

    with np.errstate(all="ignore"):
        return (finite & decide(tree, value_of, len(rows))).reshape(shape)


def _rows(states: ArrayLike, count: int) -> tuple[Floats, tuple[int, ...]]:
    array = np.asarray(states, dtype=np.float64)
    if array.shape[-1:] != (count,):
        raise ModelError(f"The states have the shape {array.shape}. Give a last axis of length {count}.")
    return array.reshape(-1, count), array.shape[:-1]


def _centred(rows: Floats) -> tuple[Point, tuple[Floats, ...]]:
    """An origin near the rows, zero where that is near enough, and the columns measured from it."""
    origin = []
    for column in rows.T:
        finite = column[np.isfinite(column)]
        lo, hi = (from_float(finite.min()), from_float(finite.max())) if len(finite) else (fmpq(0), fmpq(0))
        origin.append(from_float(to_float(short_decimal((lo + hi) / 2, hi - lo))))
    return tuple(origin), tuple(column - to_float(c) for column, c in zip(rows.T, origin, strict=True))
