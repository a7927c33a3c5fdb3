"""Bases in several variables, as products of one-variable ones, numbered by degree."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from flint import fmpq_mpoly_ctx, fmpq_poly
from scipy import sparse

from ..._kernel.exact.polynomials import Poly, replace_powers, ring
from ..._solvers.program import Floats, Indices
from .univariate import Recurrence, member, powers_in


@lru_cache(maxsize=256)
def exponents(count: int, degree: int) -> Indices:
    """All exponents up to a total degree, one a row, in the order of `rank`. Lower degrees come first."""
    table = np.zeros((1, 0), dtype=np.intp)
    for _ in range(count):
        room = degree + 1 - table.sum(axis=1)
        table = np.column_stack([np.repeat(table, room, axis=0), _counting(room)])
    return table[np.argsort(rank(table))]


def _counting(lengths: Indices) -> Indices:
    """0, 1, ..., length − 1 for each length in turn."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def _offset(partial_sums: Indices, axis: int) -> Indices:
    return _offsets(int(partial_sums.max(initial=0)), axis)[partial_sums]


@lru_cache(maxsize=1024)
def _offsets(top: int, axis: int) -> Indices:
    return np.array([math.comb(total + axis, axis + 1) for total in range(top + 1)], dtype=np.intp)


def rank(powers: Indices) -> Indices:
    """The position of each exponent, by the combinatorial number system on its partial sums."""
    sums = np.cumsum(powers, axis=1)
    return np.sum([_offset(sums[:, axis], axis) for axis in range(powers.shape[1])], axis=0)


def expand(tables: Sequence[sparse.csr_array], choices: Indices, degree: int) -> sparse.coo_array:
    """Column j holds the product over the axes i of row choices[j, i] of tables[i], up to a total degree."""
    ranks, columns, values = expanded_entries(tables, choices)
    return sparse.coo_array((values, (ranks, columns)), shape=(math.comb(len(tables) + degree, degree), len(choices)))


def expanded_entries(tables: Sequence[sparse.csr_array], choices: Indices) -> tuple[Indices, Indices, Floats]:
    """The rows, columns and values of `expand`."""
    columns = np.arange(len(choices))
    values: Floats = np.ones(len(choices))
    sums = ranks = np.zeros(len(choices), dtype=np.intp)
    for axis, table in enumerate(tables):
        rows = choices[columns, axis]
        lengths = np.diff(table.indptr)[rows]
        entries = np.repeat(table.indptr[rows], lengths) + _counting(lengths)
        columns, sums, ranks = (np.repeat(a, lengths) for a in (columns, sums, ranks))
        values = np.repeat(values, lengths) * table.data[entries]
        sums = sums + table.indices[entries]
        ranks = ranks + _offset(sums, axis)
    return ranks, columns, values


def embed(poly: fmpq_poly, argument: Poly) -> Poly:
    """A polynomial in one variable, evaluated at a polynomial in several."""
    total = argument.context().constant(0)
    for coefficient in reversed(poly.coeffs()):
        total = total * argument + coefficient
    return total


def basis_polynomials(recurrences: Sequence[Recurrence], powers: Indices, arguments: Sequence[Poly]) -> list[Poly]:
    """For each row of exponents, the product of those members of the recurrences at the arguments."""
    members = [
        [embed(member(recurrence, k), argument) for k in range(top + 1)]
        for recurrence, argument, top in zip(recurrences, arguments, powers.max(axis=0), strict=True)
    ]
    known: dict[tuple[int, ...], Poly] = {(): arguments[0].context().constant(1)}

    def product(row: tuple[int, ...]) -> Poly:
        if row not in known:
            known[row] = product(row[:-1]) * members[len(row) - 1][row[-1]] if row[-1] else product(row[:-1])
        return known[row]

    return [product(tuple(row)) for row in powers.tolist()]


@lru_cache(maxsize=256)
def _power_images(recurrence: Recurrence, degree: int, polynomials: fmpq_mpoly_ctx, axis: int) -> list[Poly]:
    return [embed(fmpq_poly(row), polynomials.gen(axis)) for row in powers_in(recurrence, degree).tolist()]


def coordinates(polys: Sequence[Poly], recurrences: Sequence[Recurrence], degree: int) -> sparse.coo_array:
    """Column j holds the coefficients of polys[j] in the recurrences' product basis, each rounded once."""
    images = [
        _power_images(recurrence, min(degree, len(recurrence)) if recurrence else degree, ring(len(recurrences)), axis)
        for axis, recurrence in enumerate(recurrences)
    ]
    powers: list[int] = []
    values: list[float] = []
    lengths = []
    for poly in polys:
        for axis, top in enumerate(poly.degrees()):
            if top > 1 or (top == 1 and recurrences[axis]):
                poly = replace_powers(poly, axis, images[axis].__getitem__)
        powers += [int(k) for row in poly.monoms() for k in row]
        values += map(float, poly.coeffs())
        lengths.append(len(poly))
    rows = rank(np.array(powers, dtype=np.intp).reshape(-1, len(recurrences)))
    shape = math.comb(len(recurrences) + degree, degree), len(polys)
    return sparse.coo_array((values, (rows, np.repeat(np.arange(len(polys)), lengths))), shape=shape)
