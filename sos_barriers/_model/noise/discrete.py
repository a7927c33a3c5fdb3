"""Laws with finitely many values."""

import copy
import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq, fmpz
from numpy.typing import NDArray

from ..._errors import ModelError
from ..._exact.intervals import Box, Interval
from ..._exact.numbers import to_float, to_text
from .inputs import brief, entries, is_inexact, is_list, rational, with_notes
from .law import Law
from .rules import Floats, Rule, atom_rule

# With more atoms than this, the support is given as their hull.
MAX_POINT_BOXES = 16


class Discrete(Law):
    """Noise that takes each of finitely many values with a given probability.

    `values` holds numbers, or one row for each value of a vector. Without `probabilities` the values are
    equally likely, which makes this the empirical law of a sample.

    >>> Discrete([-1, 0, 2], [0.5, 0.25, 0.25]).moment((2,))
    3/2

    A vector of indicators switches at random between two modes:

    >>> Discrete([(1, 0), (0, 1)], [0.9, 0.1])
    discrete((0, 1): 0.1, (1, 0): 0.9)
    """

    def __init__(self, values: Iterable[Any], probabilities: Iterable[Any] | None = None) -> None:
        notes: list[str] = []
        rows = _rows(values, notes)
        weights = _weights(probabilities, len(rows), notes)
        atoms: list[tuple[fmpq, ...]] = []
        masses: list[fmpq] = []
        for row, weight in sorted(zip(rows, weights, strict=True)):
            if atoms and atoms[-1] == row:
                masses[-1] += weight
            elif weight:
                atoms.append(row)
                masses.append(weight)
        self._atoms, self._masses, self._notes = tuple(atoms), tuple(masses), tuple(notes)
        self._moments: dict[tuple[int, ...], fmpq] = {}

    def noting(self, notes: Sequence[str]) -> "Discrete":
        """The same law with further assumptions."""
        law = copy.copy(self)
        law._notes = (*self._notes, *notes)
        return law

    def __repr__(self) -> str:
        if len(self._atoms) * self.dimension > 8:
            return f"discrete({len(self._atoms)} values)"
        texts = (", ".join(map(brief, atom)) for atom in self._atoms)
        form = "{}: {}" if self.dimension == 1 else "({}): {}"
        return f"discrete({', '.join(map(form.format, texts, map(brief, self._masses)))})"

    @property
    def dimension(self) -> int:
        return len(self._atoms[0])

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self._notes

    @cached_property
    def _columns(self) -> list[tuple[NDArray[np.object_], fmpz]]:
        """The masses and then each component, as integers over one denominator, which sum without gcds."""
        columns = []
        for column in (self._masses, *zip(*self._atoms, strict=True)):
            common = fmpz(math.lcm(*{int(value.q) for value in column}))
            columns.append((np.array([(value * common).p for value in column], dtype=object), common))
        return columns

    def moment(self, powers: tuple[int, ...]) -> fmpq:
        if powers not in self._moments:
            (terms, denominator), *components = self._columns
            for (numerators, common), power in zip(components, powers, strict=True):
                if power:
                    terms, denominator = terms * numerators**power, denominator * common**power
            self._moments[powers] = fmpq(terms.sum(), denominator)
        return self._moments[powers]

    def support(self) -> tuple[Box, ...]:
        if len(self._atoms) <= MAX_POINT_BOXES:
            return tuple(tuple(Interval(value, value) for value in atom) for atom in self._atoms)
        return (tuple(Interval(min(column), max(column)) for column in zip(*self._atoms, strict=True)),)

    @cached_property
    def _floats(self) -> Rule:
        atoms = np.array([[to_float(value) for value in atom] for atom in self._atoms])
        return atoms, np.array([to_float(mass) for mass in self._masses])

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        atoms, masses = self._floats
        return atoms[rng.choice(len(atoms), size=count, p=masses)]

    def quadrature(self, count: int) -> Rule:
        return atom_rule(*self._floats, count)

    def to_data(self, order: int) -> dict[str, Any]:
        values = [[to_text(value) for value in atom] for atom in self._atoms]
        data = {"law": "discrete", "values": values, "probabilities": [to_text(p) for p in self._masses]}
        return with_notes(data, self._notes)


def _rows(values: object, notes: list[str]) -> list[tuple[fmpq, ...]]:
    what = "A value of the discrete law"
    rows = [
        tuple(rational(value, what, notes) for value in (entries(row, what) if is_list(row) else [row]))
        for row in entries(values, "The values of a discrete law")
    ]
    if not rows or not rows[0]:
        raise ModelError("The discrete law has no values. Give at least one.")
    if any(len(row) != len(rows[0]) for row in rows):
        raise ModelError("The values of the discrete law differ in length. Give rows of one length.")
    return rows


def _weights(probabilities: object, count: int, notes: list[str]) -> list[fmpq]:
    if probabilities is None:
        return [fmpq(1, count)] * count
    given = entries(probabilities, "The probabilities of a discrete law")
    if len(given) != count:
        raise ModelError(
            f"The discrete law has {count} values but {len(given)} probabilities. Give one for each value."
        )
    weights = [rational(p, "A probability of the discrete law", notes) for p in given]
    if min(weights) < 0:
        raise ModelError(
            f"The discrete law has the negative probability {brief(min(weights))}. Give numbers in [0, 1]."
        )
    total = sum(weights, fmpq(0))
    if total == 1:
        return weights
    miss = to_float(total - 1)
    tolerance = 1e-6 if any(isinstance(p, np.float32) for p in given) else 1e-12
    if abs(miss) > tolerance or not any(map(is_inexact, given)):
        raise ModelError(
            f"The probabilities of the discrete law sum to {brief(total)}, which misses 1 by "
            f"{abs(miss):.2g}. Divide them by their sum."
        )
    notes.append(f"The probabilities of a discrete law miss 1 by {abs(miss):.1e}, and are normalised.")
    return [weight / total for weight in weights]
