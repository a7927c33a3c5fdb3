"""Linear systems and polytopes from matrices: NumPy's, SymPy's, or a `StateSpace` of python-control or SciPy."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq
from numpy.typing import NDArray

from .._errors import ModelError
from .._kernel.exact.floats import decimal_of
from .._kernel.exact.polynomials import Picklable, Poly, ring
from .containers import labels_of, plain_array
from .numbers import exact, symbolic


@dataclass(frozen=True, eq=False)
class LinearStep(Picklable):
    """The rows of [A B G], as arrays of Python or SymPy numbers, and the symbol that each column multiplies."""

    matrix: NDArray[Any]
    symbols: tuple[sp.Symbol, ...]

    @cached_property
    def is_rational(self) -> bool:
        return all(isinstance(entry, float) or entry.is_Rational for entry in self.matrix.flat)

    @cached_property
    def polynomials(self) -> tuple[Poly, ...]:
        """Each row in exact form, if it `is_rational`. SymPy would take seconds to build a hundred dense ones."""
        variables = ring(len(self.symbols))
        gens, zero = variables.gens(), variables.constant(0)
        return tuple(
            sum((_rational(row[k]) * gens[k] for k in np.flatnonzero(row).tolist()), zero) for row in self.matrix
        )

    def __call__(self) -> tuple[sp.Expr, ...]:
        """Each row as a SymPy expression."""
        return tuple(combination(row, self.symbols) for row in self.matrix)


def _rational(entry: float | sp.Expr) -> fmpq:
    return decimal_of(entry) if isinstance(entry, float) else exact(entry, "An entry")


def combination(row: NDArray[Any], symbols: Sequence[sp.Expr]) -> sp.Expr:
    """Σ row[k]·symbols[k], with each float as the decimal that it stands for."""
    return sp.Add(*(symbolic(row[k], "An entry") * symbols[k] for k in np.flatnonzero(row).tolist()))


def read_array(given: Any, name: str) -> NDArray[Any]:
    """An array of any shape, whose entries are finite floats or real SymPy numbers."""
    given = given.toarray() if hasattr(given, "toarray") else given
    given = given.tolist() if isinstance(given, sp.MatrixBase) else given
    if (array := plain_array(given, name)) is None:
        array = np.array(_nested(given, name), dtype=object)
    if array.dtype == float and np.isfinite(array).all():
        return array.astype(object)
    entries = np.empty(array.shape, dtype=object)
    for index in np.ndindex(array.shape):
        entry, what = array[index], f"{name}[{', '.join(map(str, index))}]" if index else name
        if isinstance(entry, list):
            raise ModelError(f"The rows of {name} differ in length. Give a rectangular matrix.")
        if isinstance(entry, float) and math.isfinite(entry):
            entries[index] = float(entry)
        else:
            entries[index] = symbolic(entry, what)
            exact(entries[index], what)  # It refuses a complex number.
    return entries


def _nested(given: Any, name: str) -> Any:
    """Lists of lists, in which each number keeps its own type. NumPy would lengthen a float32, and drop a mask."""
    array = plain_array(given, name)
    if array is not None and not array.ndim:
        return array[()]
    is_list = array is not None or isinstance(given, list | tuple | range | sp.Tuple)
    return [_nested(part, name) for part in (given if array is None else array)] if is_list else given


def refuse_other_order(table: Any, name: str, states: Sequence[sp.Symbol], rows: bool, columns: bool) -> None:
    """A data frame or a series that names the states must have them in their order, as its labels are not read."""
    names = [x.name for x in states]
    index = [getattr(key, "name", key) for key in table.index] if labels_of(table) else []
    for labels in [index] * rows + [labels_of(table)] * columns:
        if not set(names).isdisjoint(labels) and labels != names:
            raise ModelError(
                f"{name} has the labels {labels!r:.80}. Put them in the order of the states, {names!r:.80}."
            )


def unpacked(a: Any, b: Any, continuous: bool = False) -> tuple[Any, Any]:
    """A and B, which a state-space model in the right kind of time, in place of A, gives both of."""
    if not hasattr(a, "dt") or hasattr(a, "__array__"):
        return a, b
    if not (hasattr(a, "A") and hasattr(a, "B")):
        raise ModelError(
            f"A is a {type(a).__name__}, which has no matrices A and B. Give a StateSpace, as control.ss or "
            "SciPy's to_ss makes."
        )
    if continuous and a.dt:
        raise ModelError(
            f"The StateSpace has dt={a.dt}, so it is in discrete time, and an SDE is in continuous time. Give the "
            "model from before it was sampled, or use System.from_matrices."
        )
    if not (continuous or a.dt):
        raise ModelError(
            f"The StateSpace has dt={a.dt}, so it is in continuous time or does not say, and a System is in discrete "
            "time. Sample it first, with control.c2d(model, dt) or SciPy's model.to_discrete(dt), or use "
            "SDE.from_matrices."
        )
    if b is not None:
        raise ModelError("A StateSpace has its own B. Leave B out, and give the noise by name, as G=.")
    return a.A, a.B


def read_square(given: Any) -> NDArray[Any]:
    a = read_array(given, "A")
    a = a.reshape(1, 1) if a.size == 1 and a.ndim < 2 else a
    if a.ndim != 2 or a.shape[0] != a.shape[1] or not a.size:
        raise ModelError(f"A has the shape {a.shape}. Give a square matrix, with a row and a column for each state.")
    return a


def read_columns(given: Any, name: str, count: int) -> NDArray[Any]:
    """B or G, with a row for each of `count` states. None has no columns."""
    matrix = np.empty((count, 0), dtype=object) if given is None else read_array(given, name)
    if matrix.ndim < 2 and matrix.size == count:
        if name == "G" and count > 1:
            raise ModelError(
                "G is flat, which may mean one noise or one for each state. For one, give the column "
                "np.reshape(G, (-1, 1)), and for one each, np.diag(G)."
            )
        matrix = matrix.reshape(count, 1)
    if matrix.ndim != 2 or len(matrix) != count:
        raise ModelError(
            f"{name} has the shape {matrix.shape}, and A has {count} state{'s' * (count > 1)}. Give a row for each "
            f"state, and a column for each {'noise' if name == 'G' else 'input'}."
        )
    return matrix


def input_limits(given: Any, count: int, taken: Sequence[sp.Symbol]) -> dict[sp.Symbol, Any]:
    """The argument `inputs` as a dictionary, for `count` columns of B."""
    if isinstance(given, Mapping):
        limits = list(given.values())
    else:
        limits = [] if given is None else list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
        is_pair = len(limits) == 2 and not any(np.ndim(end) or isinstance(end, set | frozenset) for end in limits)
        limits = [tuple(limits)] if is_pair else limits
    if len(limits) != count:
        raise ModelError(
            f"B has {count} column{'s' * (count != 1)}, and inputs gives the limits of {len(limits)}. Give a (lo, hi) "
            "for each column, as in inputs=[(-1, 1)]. For a closed loop, give the matrix A - B @ K and no B."
        )
    return dict(zip(given if isinstance(given, Mapping) else numbered("u", count, taken), limits, strict=True))


def numbered(letter: str, count: int, taken: Sequence[sp.Symbol] = ()) -> list[sp.Symbol]:
    """The symbols x1, x2, … for a letter x, with primes on it if a name is taken."""
    names = set(map(str, taken))
    while any(f"{letter}{k + 1}" in names for k in range(count)):
        letter += "'"
    return [sp.Symbol(f"{letter}{k + 1}") for k in range(count)]
