"""The families of barriers that a file may hold. A new family adds one row."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from .checked import CheckedProof
from .grid.saved import read_grid_barrier
from .linear.saved import read_linear_barrier
from .polynomial.saved import read_polynomial_barrier
from .saved.fields import Heading

# Reads and checks one entry of a file's "proofs".
Reader: TypeAlias = Callable[[dict[str, Any], Heading], CheckedProof]

READERS: Mapping[str, Reader] = {
    "polynomial": read_polynomial_barrier,
    "grid": read_grid_barrier,
    "linear": read_linear_barrier,
}
