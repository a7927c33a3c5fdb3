"""The largest polynomials that a model or a file may hold."""

from __future__ import annotations

from ..._errors import ModelError
from ..exact.polynomials import Poly
from ..exact.sets import Set, atoms_of, depth_of

MAX_DEGREE = 1000
MAX_TERMS = 1_000_000
# For dynamics and sets, which are analysed before the size of any program is known.
MAX_MODEL_DEGREE = 100
_MAX_DEPTH = 64


def refuse_high_degree(poly: Poly, what: str) -> None:
    if poly.total_degree() > MAX_MODEL_DEGREE:
        raise ModelError(f"{what} has degree {poly.total_degree()}. Lower it to {MAX_MODEL_DEGREE} at most.")


def within_limits(tree: Set, what: str) -> Set:
    """The set itself, or a `ModelError` if it is too deep or its degree too high."""
    if depth_of(tree) > _MAX_DEPTH:
        raise ModelError(f"{what} is nested more than {_MAX_DEPTH} deep. Write it with fewer levels of & and |.")
    for atom in atoms_of(tree):
        refuse_high_degree(atom.poly, what)
        refuse_high_degree(atom.error or atom.poly, what)
    return tree
