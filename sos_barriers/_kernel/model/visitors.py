"""What a term is handed by the code that encloses it, splits it into cases, prints it, or reads and writes it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from ..enclosures.arrays import Intervals
from ..exact.intervals import Interval
from ..exact.polynomials import Poly, sparse_terms
from ..exact.sets import AllOf, Atom, Set

_MAX_TEXT = 200


class Encloser(Protocol):
    """Interval arithmetic on an array of boxes. Results may all be multiplied by one positive number."""

    def range(self, poly: Poly) -> Intervals: ...

    def slope(self, poly: Poly, k: int) -> Intervals: ...

    def may_hold(self, tree: Set) -> Any: ...


class CaseSplitter(NamedTuple):
    """The three ways to make a polynomial of a term on a piece. Each gives parts that cover the piece."""

    constant: Callable[[Interval], Iterator[Any]]
    # (guard, value) pairs, of which the first whose guard holds is taken.
    branches: Callable[[Sequence[tuple[Set, Poly]]], Iterator[Any]]
    function: Callable[[Any], Iterator[Any]]


class FileReader(NamedTuple):
    """Each checks JSON data, and gives what it stands for. `some` gives a list that is not empty."""

    polynomial: Callable[[Any], Poly]
    guard: Callable[[Any], Set]
    interval: Callable[[Any], Interval]
    pair: Callable[[Any, str], list[Any]]
    some: Callable[[Any], list[Any]]


class FileWriter(NamedTuple):
    polynomial: Callable[[Poly], Any]
    guard: Callable[[Set], Any]
    interval: Callable[[Interval], Any]


class Printer:
    """Text for messages. The variables have these names, and the terms follow them. Long texts are cut short."""

    def __init__(self, names: Sequence[str], terms: Sequence[Any]) -> None:
        self._texts, self._terms, self._first = dict(enumerate(names)), terms, len(names)

    def variable(self, index: int) -> str:
        if index not in self._texts:
            text = self._terms[index - self._first].text(self)
            self._texts[index] = text if len(text) <= _MAX_TEXT else f"{text[:_MAX_TEXT]}..."
        return self._texts[index]

    def polynomial(self, poly: Poly) -> str:
        products = []
        for c, powers in sparse_terms(poly)[:_MAX_TEXT]:
            factors = [self.variable(k) if n == 1 else f"{self.variable(k)}**{n}" for k, n in powers.items()]
            number = [] if abs(c) == 1 and factors else [str(abs(c))]
            products.append(("-" if c < 0 else "") + "*".join([*number, *factors]))
        return " + ".join(products).replace("+ -", "- ") or "0"

    def guard(self, tree: Set) -> str:
        if isinstance(tree, Atom):
            return f"{self.polynomial(tree.poly)} {tree.relation} 0"
        joint = " & " if isinstance(tree, AllOf) else " | "
        return joint.join(f"({self.guard(part)})" for part in tree.parts) or str(isinstance(tree, AllOf))
