"""Laws with finitely many values."""

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from ..._errors import ModelError
from ..._kernel.exact.balls import round_up
from ..._kernel.exact.floats import Floats
from ..._kernel.exact.intervals import Box, Interval, hull
from ..._kernel.exact.numbers import ROUNDING, to_float, to_text
from ..containers import labels_of
from .columns import Column, column_of, distinct_rows, read_table
from .inputs import brief, has_float, is_inexact, radius_of, rational, with_notes
from .law import Law
from .rules import Rule, atom_rule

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
        _refuse_unclear_pairs(values, probabilities)
        self._labels = labels_of(values) if hasattr(values, "columns") else []
        table = read_table(values, "The values of a discrete law")
        if not table.size:
            raise ModelError("The discrete law has no values. Give at least one.")
        what = "A value of the discrete law"
        columns = [column_of(component, what, notes) for component in table.T]
        weights, self._mass_error = _weights(probabilities, len(table), notes)
        # Floats and integers are in the order of the numbers that they stand for, and far quicker to sort.
        keys = [column.numerators for column in columns] if table.dtype == object else list(table.T)
        self._weights, self._components = distinct_rows(keys, weights, columns)
        irrational = [x for x in table.flat if radius_of(x, what)] if notes and table.dtype == object else []
        self._rounded = frozenset(rational(x, what, []) for x in irrational)
        self._notes = tuple(notes)
        self._moments: dict[tuple[int, ...], fmpq] = {}
        self._errors: dict[tuple[int, ...], fmpq] = {}

    def noting(self, notes: Sequence[str]) -> "Discrete":
        """The same law with further assumptions."""
        law = copy.copy(self)
        law._notes = tuple(dict.fromkeys((*self._notes, *notes)))
        return law

    def with_errors(self, rounded: Iterable[fmpq], mass_error: fmpq) -> "Discrete":
        """The same law, where these values stand for irrational ones, and the masses have this relative error."""
        if not 0 <= mass_error < 1:
            raise ModelError("The relative error of a discrete law's probabilities must be in [0, 1).")
        law = copy.copy(self)
        law._rounded, law._mass_error, law._errors = frozenset(rounded), mass_error, {}
        return law

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Discrete) or self._traits != other._traits:
            return False
        return all(map(Column.equals, (self._weights, *self._components), (other._weights, *other._components)))

    def __hash__(self) -> int:
        return hash(self._traits)

    @property
    def _traits(self) -> tuple[object, ...]:
        return self.dimension, len(self._weights.numerators), self._notes, self._rounded, self._mass_error

    def __repr__(self) -> str:
        count = len(self._weights.numerators)
        if count * self.dimension > 8:
            return f"discrete({count} values)"
        texts = (", ".join(map(brief, atom)) for atom in self.atoms)
        form = "{}: {}" if self.dimension == 1 else "({}): {}"
        return f"discrete({', '.join(map(form.format, texts, map(brief, self.masses)))})"

    @property
    def dimension(self) -> int:
        return len(self._components)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self._notes

    @cached_property
    def atoms(self) -> tuple[tuple[fmpq, ...], ...]:
        """The distinct values that have a mass, in order."""
        return tuple(zip(*(column.rationals() for column in self._components), strict=True))

    @cached_property
    def masses(self) -> tuple[fmpq, ...]:
        return tuple(self._weights.rationals())

    @property
    def labels(self) -> list[Any]:
        """The column names of the data frame that the values came in."""
        return list(self._labels)

    @property
    def mass_error(self) -> fmpq:
        """A bound on each mass's error, relative to that mass."""
        return self._mass_error

    def radius(self, value: fmpq) -> fmpq:
        """A bound on the error of one component of an atom."""
        return abs(value) * ROUNDING if value in self._rounded else fmpq(0)

    def moment(self, powers: tuple[int, ...]) -> fmpq:
        if powers not in self._moments and len(powers) == 1 and powers[0] > 1:
            # Whoever asks for one power asks for those below it too.
            first = next(order for order in range(1, powers[0] + 1) if (order,) not in self._moments)
            sums = self._weights.weigh_powers(self._components[0], range(first, powers[0] + 1))
            self._moments |= {(order,): moment for order, moment in sums.items()}
        if powers not in self._moments:
            self._moments[powers] = self._weights.weigh(self._components, powers)
        return self._moments[powers]

    @property
    def exact(self) -> bool:
        return not (self._rounded or self._mass_error)

    @cached_property
    def centre(self) -> tuple[fmpq, ...]:
        heaviest = int(np.argmax(self._weights.numerators))
        return tuple(fmpq(column.numerators[heaviest], column.denominator) for column in self._components)

    def error(self, powers: tuple[int, ...]) -> fmpq:
        if powers not in self._errors and not self.exact and any(powers):
            pairs = zip(self._components, self.centre, strict=True)
            distances = [column.distances(origin) for column, origin in pairs]
            size = larger = self._weights.weigh(distances, powers)
            if self._rounded:
                radius = round_up(max(map(self.radius, self._rounded)))
                larger = self._weights.weigh([column.distances(-radius) for column in distances], powers)
            self._errors[powers] = round_up((1 + self._mass_error) * larger - size)
        return self._errors.get(powers, fmpq(0))

    def support(self) -> tuple[Box, ...]:
        few = len(self._weights.numerators) <= MAX_POINT_BOXES
        if not few and not self._rounded:
            return (tuple(column.span for column in self._components),)
        boxes = [tuple(Interval(x - self.radius(x), x + self.radius(x)) for x in atom) for atom in self.atoms]
        return tuple(boxes) if few else (hull(boxes),)

    @cached_property
    def _floats(self) -> Rule:
        return np.column_stack([column.floats() for column in self._components]), self._weights.floats()

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        atoms, masses = self._floats
        return atoms[rng.choice(len(atoms), size=count, p=masses)]

    def quadrature(self, count: int) -> Rule:
        return atom_rule(*self._floats, count)

    def to_data(self, order: int) -> dict[str, Any]:
        values = [[to_text(value) for value in atom] for atom in self.atoms]
        data = {"law": "discrete", "values": values, "probabilities": [to_text(p) for p in self.masses]}
        errors = {"rounded": [to_text(x) for x in sorted(self._rounded)], "mass_error": to_text(self._mass_error)}
        return with_notes(data if self.exact else data | errors, self._notes)


def _refuse_unclear_pairs(values: Any, probabilities: Any) -> None:
    """Values and probabilities are paired by position, which some containers do not go by."""
    if probabilities is None:
        if hasattr(values, "index") and getattr(values, "name", None) in ("count", "proportion"):
            raise ModelError(
                "The values look like the result of value_counts, whose index holds the values. Give "
                "Discrete(counts.index, counts / counts.sum()), or, if they are a sample, their .to_numpy()."
            )
    elif any(isinstance(given, sp.Set) and given.is_FiniteSet and len(given) > 1 for given in (values, probabilities)):
        raise ModelError("A FiniteSet does not keep its order, so the probabilities cannot be matched. Give lists.")
    elif labels_of(values) and labels_of(probabilities):
        first, second = list(values.index), list(probabilities.index)
        if first != second and set(first) == set(second):
            raise ModelError("The values and the probabilities have their index in different orders. Sort both by it.")


def _weights(probabilities: object, count: int, notes: list[str]) -> tuple[Column, fmpq]:
    """The probabilities, which sum to one, and a bound on their relative error."""
    if probabilities is None:
        return Column(np.ones(count, dtype=object), count), fmpq(0)
    table = read_table(probabilities, "The probabilities of a discrete law")
    if table.shape != (count, 1):
        raise ModelError(
            f"The discrete law has {count} values but {table.size} probabilities. Give a flat list, one for each value."
        )
    given, rounded = table[:, 0], list[str]()
    weights = column_of(given, "A probability of the discrete law", rounded)
    notes += [note for note in rounded if note not in notes]
    if weights.span.lo < 0:
        raise ModelError(
            f"The discrete law has the negative probability {brief(weights.span.lo)}. Give numbers in [0, 1]."
        )
    total = weights.weigh([], ())
    error = ROUNDING if rounded else fmpq(0)
    if total == 1:
        return weights, error
    miss = to_float(total - 1)
    single = np.float32 in set(map(type, given)) if given.dtype == object else given.dtype == np.float32
    if abs(miss) > (1e-6 if single else 1e-12) or not any(map(is_inexact, given)):
        raise ModelError(
            f"The probabilities of the discrete law sum to {brief(total)}, which misses 1 by "
            f"{abs(miss):.2g}. Divide them by their sum."
        )
    notes.append(f"The probabilities of a discrete law miss 1 by {abs(miss):.1e}, and are normalised.")
    # Each was off by its last bits, and dividing by the sum moves it again.
    error += 2 * abs(total - 1) + (fmpq(1, 2 ** (20 if single else 49)) if any(map(has_float, given)) else 0)
    return Column(weights.numerators, int(weights.numerators.sum())), round_up(error)
