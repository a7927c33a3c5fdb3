"""The public `Discrete`: a table of values and probabilities, or a sample, read into the kernel's `Finite`."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from ..._errors import ModelError
from ..._kernel.distributions.columns import Column, distinct_rows
from ..._kernel.distributions.finite import Finite, check_probabilities, sample_note
from ..._kernel.exact.balls import round_up
from ..._kernel.exact.numbers import ROUNDING, to_float
from ..containers import labels_of
from .arguments import column_of, computed_bits, has_float, is_inexact, radius_of, rational, read_table
from .public import PublicDistribution

# A longer table, or one with floats that use all their digits, was hardly typed, and may be measured data.
_TYPED_ROWS = 8


class Discrete(Finite, PublicDistribution):
    """Noise that takes each of finitely many values with a given probability.

    `values` holds numbers, or one row for each value of a vector. Without `probabilities` the values are
    equally likely, which makes this the empirical distribution of a sample. A sample is not the distribution that
    it was drawn from, so a certificate says that the noise is these values and no others, unless they are at most
    eight short numbers or rows.

    >>> Discrete([-1, 0, 2], [0.5, 0.25, 0.25]).moment((2,))
    3/2

    A vector of indicators switches at random between two modes:

    >>> Discrete([(1, 0), (0, 1)], [0.9, 0.1])
    discrete((0, 1): 0.1, (1, 0): 0.9)
    """

    _labels: Sequence[Any] = ()

    def __init__(self, values: Iterable[Any], probabilities: Iterable[Any] | None = None) -> None:
        notes: list[str] = []
        _refuse_unclear_pairs(values, probabilities)
        self._labels = labels_of(values) if hasattr(values, "columns") else []
        table = read_table(values, "The values of a discrete distribution")
        if not table.size:
            raise ModelError("The discrete distribution has no values. Give at least one.")
        what = "A value of the discrete distribution"
        columns = [column_of(component, what, notes) for component in table.T]
        weights, mass_error = _weights(probabilities, len(table), notes)
        # Floats and integers are in the order of the numbers that they stand for, and far quicker to sort.
        keys = [column.numerators for column in columns] if table.dtype == object else list(table.T)
        super().__init__(*distinct_rows(keys, weights, columns))
        irrational = [x for x in table.flat if radius_of(x, what)] if notes and table.dtype == object else []
        self._rounded, self._mass_error = frozenset(rational(x, what, []) for x in irrational), mass_error
        if len(table) > _TYPED_ROWS or any(map(computed_bits, table.flat)):
            notes.append(sample_note(len(self._weights.numerators)))
        self._notes = tuple(notes)

    @property
    def labels(self) -> list[Any]:
        """The column names of the data frame that the values came in."""
        return list(self._labels)


def derived_table(values: Iterable[Any], probabilities: Iterable[Any] | None = None) -> Discrete:
    """The table of a distribution that has a name, such as a die's. However long it is, it is no sample."""
    table = Discrete(values, probabilities)
    table._notes = tuple(note for note in table._notes if note != sample_note(len(table._weights.numerators)))
    return table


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
    table = read_table(probabilities, "The probabilities of a discrete distribution")
    if table.shape != (count, 1):
        raise ModelError(
            f"The discrete distribution has {count} values but {table.size} probabilities. "
            "Give a flat list, one for each value."
        )
    given, rounded = table[:, 0], list[str]()
    weights = column_of(given, "A probability of the discrete distribution", rounded)
    notes += [note for note in rounded if note not in notes]
    single = np.float32 in set(map(type, given)) if given.dtype == object else given.dtype == np.float32
    total, error = weights.weigh([], ()), ROUNDING if rounded else fmpq(0)
    inexact = total != 1 and any(map(is_inexact, given))
    check_probabilities(weights, slack=(1e-6 if single else 1e-12) if inexact else 0.0)
    if total == 1:
        return weights, error
    miss = to_float(total - 1)
    notes.append(f"The probabilities of a discrete law miss 1 by {abs(miss):.1e}, and are normalised.")
    # Each was off by its last bits, and dividing by the sum moves it again.
    error += 2 * abs(total - 1) + (fmpq(1, 2 ** (20 if single else 49)) if any(map(has_float, given)) else 0)
    return Column(weights.numerators, int(weights.numerators.sum())), round_up(error)
