"""What is not polynomial in the dynamics. Each such *term* is one more variable, defined from those before it.

All that the kernel knows of a kind of term is in its class. `_model/terms.py` reads terms from SymPy expressions.
"""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, ClassVar

import numpy as np
from flint import fmpq

from ..._errors import ModelError
from ..enclosures.arrays import LINE, ZERO, Intervals, masked_hull
from ..exact.floats import rounded
from ..exact.intervals import Interval
from ..exact.numbers import from_text, to_float, to_text
from ..exact.polynomials import Picklable, Poly
from ..exact.sets import AllOf, AnyOf, Atom, Set, atoms_of, complement, equality_on, map_polynomials
from .functions import FUNCTIONS, Function, power
from .visitors import CaseSplitter, Encloser, FileReader, FileWriter, Printer

_MAX_EXPONENT = 1000
# An enclosure is the whole line at a pole, so a value above this stands for a pole.
_HUGE = 2**100


class Term(ABC, Picklable):
    """A function of the variables before it. In the methods, z is the term's own variable."""

    # The keys under which a file holds a term of this kind.
    keys: ClassVar[tuple[str, ...]]

    @property
    @abstractmethod
    def parts(self) -> tuple[list[Poly], list[Poly]]:
        """The polynomials inside a function or a guard, and those that a branch merely passes on."""

    @property
    def polys(self) -> list[Poly]:
        return [poly for some in self.parts for poly in some]

    @property
    def candidates(self) -> Sequence[Poly]:
        """Polynomials of which the value is always one, if there are such."""
        return ()

    @property
    def is_lipschitz(self) -> bool:
        """Whether it is evidently Lipschitz in its polynomials, on each closed and bounded set where it is defined."""
        return True

    @abstractmethod
    def mapped(self, change: Callable[[Poly], Poly]) -> Term:
        """The term with each of its polynomials changed."""

    @classmethod
    @abstractmethod
    def from_data(cls, key: str, content: Any, read: FileReader) -> Term: ...

    @abstractmethod
    def to_data(self, write: FileWriter) -> dict[str, Any]: ...

    @abstractmethod
    def text(self, show: Printer) -> str:
        """For messages, in SymPy's notation."""

    @abstractmethod
    def range(self, on: Encloser) -> Intervals:
        """Intervals that hold its values on boxes, at the points where it is defined."""

    @abstractmethod
    def slope(self, on: Encloser, k: int) -> Intervals:
        """Intervals that hold its difference quotients along variable k."""

    @abstractmethod
    def exact_range(self, range_of: Callable[[Poly], Interval]) -> Interval:
        """As `range`, on one rational box."""

    @abstractmethod
    def cases(self, split: CaseSplitter) -> Iterator[Any]:
        """The parts of a piece on each of which the term is a polynomial, is near one, or is a bounded variable."""

    def failures(self, z: Poly) -> list[tuple[Set, str]]:
        """The sets on which it has no value though all that it evaluates has one, each with the reason in words."""
        return []

    def isolated(self, failure: Set) -> Poly | None:
        """A polynomial that takes only countably many values where the term fails in this way, as at a pole."""
        return equality_on(failure)

    def evaluates(self, is_total: Callable[[Set], bool]) -> list[tuple[Set, Poly]]:
        """Each of its polynomials, after a set that holds the points at which it must be defined.

        `is_total` says whether a guard is defined everywhere.
        """
        return [(AllOf(), poly) for poly in self.polys]

    def alternatives(self, z: Poly) -> list[tuple[Set, Poly]]:
        """Sets that cover all of space, each with the term's value there, or z where that is no polynomial."""
        return [(AllOf(), z)]


@dataclass(frozen=True)
class Call(Term):
    """One of the `FUNCTIONS` of the argument, or "power": the argument to a negative or fractional exponent."""

    keys = (*FUNCTIONS, "power")
    function: str
    argument: Poly
    exponent: fmpq = field(default_factory=fmpq)

    @property
    def f(self) -> Function:
        return power(self.exponent) if self.function == "power" else FUNCTIONS[self.function]

    @property
    def parts(self) -> tuple[list[Poly], list[Poly]]:
        return [self.argument], []

    @property
    def is_lipschitz(self) -> bool:
        return not 0 < self.exponent < 1

    def mapped(self, change: Callable[[Poly], Poly]) -> Term:
        return replace(self, argument=change(self.argument))

    @classmethod
    def from_data(cls, key: str, content: Any, read: FileReader) -> Term:
        if key != "power":
            return cls(key, read.polynomial(content))
        base, text = read.pair(content, "A power")
        exponent = from_text(text, "An exponent")
        if (exponent.q == 1 and exponent >= 0) or abs(exponent) > _MAX_EXPONENT:
            raise ModelError(f"The exponent {text:.60} should be negative or a fraction, and at most {_MAX_EXPONENT}.")
        return cls(key, read.polynomial(base), exponent)

    def to_data(self, write: FileWriter) -> dict[str, Any]:
        argument = write.polynomial(self.argument)
        return {self.function: [argument, to_text(self.exponent)] if self.function == "power" else argument}

    def text(self, show: Printer) -> str:
        inner = show.polynomial(self.argument)
        if self.function != "power" or self.exponent == fmpq(1, 2):
            return f"{self.function.replace('power', 'sqrt')}({inner})"
        base = inner if inner.isidentifier() else f"({inner})"
        return f"1/{base}" if self.exponent == -1 else f"{base}**({self.exponent})"

    def range(self, on: Encloser) -> Intervals:
        return self.f.range(on.range(self.argument))

    def slope(self, on: Encloser, k: int) -> Intervals:
        return self.f.derivative(on.range(self.argument)) * on.slope(self.argument, k)

    def exact_range(self, range_of: Callable[[Poly], Interval]) -> Interval:
        return self.f.exact_range(range_of(self.argument))

    def cases(self, split: CaseSplitter) -> Iterator[Any]:
        return split.function(self)

    def failures(self, z: Poly) -> list[tuple[Set, str]]:
        possible = (
            (not self.f.defined_below_zero, Atom(-self.argument, ">"), "its argument may be negative"),
            (not self.f.defined_at_zero, Atom(self.argument, "=="), "it may have a pole"),
            (self.f.has_pole, Atom(z - _HUGE, ">"), "it may have a pole"),
        )
        return [(where, reason) for applies, where, reason in possible if applies]

    def isolated(self, failure: Set) -> Poly | None:
        only_poles = self.f.defined_below_zero
        return self.argument if only_poles else super().isolated(failure)


@dataclass(frozen=True)
class Maximum(Term):
    """The largest of the options, each of which must be defined."""

    keys = ("max",)
    options: tuple[Poly, ...]

    @property
    def parts(self) -> tuple[list[Poly], list[Poly]]:
        return list(self.options), []

    @property
    def candidates(self) -> Sequence[Poly]:
        return self.options

    def mapped(self, change: Callable[[Poly], Poly]) -> Term:
        return Maximum(tuple(map(change, self.options)))

    @classmethod
    def from_data(cls, key: str, content: Any, read: FileReader) -> Term:
        return cls(tuple(map(read.polynomial, read.some(content))))

    def to_data(self, write: FileWriter) -> dict[str, Any]:
        return {"max": list(map(write.polynomial, self.options))}

    def text(self, show: Printer) -> str:
        return f"Max({', '.join(map(show.polynomial, self.options))})"

    def range(self, on: Encloser) -> Intervals:
        spans = list(map(on.range, self.options))
        lo, hi = reduce(np.maximum, (s.lo for s in spans)), reduce(np.maximum, (s.hi for s in spans))
        return Intervals(lo, hi, max(s.size for s in spans))

    def slope(self, on: Encloser, k: int) -> Intervals:
        least = self.range(on).lo
        return masked_hull([(on.range(option).hi >= least, on.slope(option, k)) for option in self.options])

    def exact_range(self, range_of: Callable[[Poly], Interval]) -> Interval:
        spans = list(map(range_of, self.options))
        return Interval(max(s.lo for s in spans), max(s.hi for s in spans))

    def cases(self, split: CaseSplitter) -> Iterator[Any]:
        options = self.options
        return split.branches(
            [(AllOf(tuple(Atom(a - b, ">=") for b in options[k + 1 :])), a) for k, a in enumerate(options)]
        )

    def alternatives(self, z: Poly) -> list[tuple[Set, Poly]]:
        return [(AllOf(tuple(Atom(a - b, ">=") for b in self.options)), a) for a in self.options]


@dataclass(frozen=True)
class Choice(Term):
    """The value of the first branch whose guard holds. Only that value need be defined, and none is if none holds."""

    keys = ("choice",)
    NO_BRANCH: ClassVar[str] = "none of its conditions may hold. End it with a branch for True"
    branches: tuple[tuple[Set, Poly], ...]

    @cached_property
    def _taken(self) -> list[tuple[Set, Poly]]:
        """The branches, each with the very set on which it is taken."""
        return [(AllOf((*self._failed[:k], guard)), value) for k, (guard, value) in enumerate(self.branches)]

    @cached_property
    def _failed(self) -> tuple[Set, ...]:
        return tuple(complement(guard) for guard, _ in self.branches)

    @property
    def parts(self) -> tuple[list[Poly], list[Poly]]:
        return [atom.poly for guard, _ in self.branches for atom in atoms_of(guard)], list(self.candidates)

    @property
    def candidates(self) -> Sequence[Poly]:
        return [value for _, value in self.branches]

    @property
    def is_lipschitz(self) -> bool:
        return len(self.branches) == 1

    def mapped(self, change: Callable[[Poly], Poly]) -> Term:
        return Choice(tuple((map_polynomials(guard, change), change(value)) for guard, value in self.branches))

    @classmethod
    def from_data(cls, key: str, content: Any, read: FileReader) -> Term:
        branches = (read.pair(branch, "A branch") for branch in read.some(content))
        return cls(tuple((read.guard(tree), read.polynomial(value)) for tree, value in branches))

    def to_data(self, write: FileWriter) -> dict[str, Any]:
        return {"choice": [[write.guard(guard), write.polynomial(value)] for guard, value in self.branches]}

    def text(self, show: Printer) -> str:
        return f"Piecewise({', '.join(f'({show.polynomial(v)}, {show.guard(g)})' for g, v in self.branches)})"

    def range(self, on: Encloser) -> Intervals:
        return masked_hull([(on.may_hold(where), on.range(value)) for where, value in self._taken])

    def slope(self, on: Encloser, k: int) -> Intervals:
        slopes = [(on.may_hold(where), on.slope(value, k)) for where, value in self._taken]
        # It may jump wherever two branches may be taken.
        return masked_hull(slopes).where(sum(taken.astype(int) for taken, _ in slopes) == 1, LINE)

    def exact_range(self, range_of: Callable[[Poly], Interval]) -> Interval:
        return reduce(operator.or_, map(range_of, self.candidates))

    def cases(self, split: CaseSplitter) -> Iterator[Any]:
        return split.branches(self.branches)

    def failures(self, z: Poly) -> list[tuple[Set, str]]:
        return [] if AnyOf() in self._failed else [(AllOf(self._failed), self.NO_BRANCH)]

    def evaluates(self, is_total: Callable[[Set], bool]) -> list[tuple[Set, Poly]]:
        def needed(guard: Set, where: tuple[Set, ...]) -> list[tuple[Set, Poly]]:
            """One part of a guard may settle it, as x > 0 does for (x > 0) & (log(x) < 1). Then the others are idle."""
            if isinstance(guard, Atom):
                return [(AllOf(where), guard.poly)]
            unsettled = (p if isinstance(guard, AllOf) else complement(p) for p in guard.parts if is_total(p))
            where = (*where, *unsettled)
            return [pair for part in guard.parts if not is_total(part) for pair in needed(part, where)]

        tests = [pair for k, (guard, _) in enumerate(self.branches) for pair in needed(guard, self._failed[:k])]
        return tests + self._taken

    def alternatives(self, z: Poly) -> list[tuple[Set, Poly]]:
        return [*self._taken, *((where, z) for where, _ in self.failures(z))]


@dataclass(frozen=True)
class Constant(Term):
    """An irrational number."""

    keys = ("constant",)
    enclosure: Interval

    @property
    def parts(self) -> tuple[list[Poly], list[Poly]]:
        return [], []

    def mapped(self, change: Callable[[Poly], Poly]) -> Term:
        return self

    @classmethod
    def from_data(cls, key: str, content: Any, read: FileReader) -> Term:
        return cls(read.interval(content))

    def to_data(self, write: FileWriter) -> dict[str, Any]:
        return {"constant": write.interval(self.enclosure)}

    def text(self, show: Printer) -> str:
        return f"{to_float(self.enclosure.centre):.6g}"

    def range(self, on: Encloser) -> Intervals:
        return Intervals(rounded(self.enclosure.lo, -1), rounded(self.enclosure.hi, 1))

    def slope(self, on: Encloser, k: int) -> Intervals:
        return ZERO

    def exact_range(self, range_of: Callable[[Poly], Interval]) -> Interval:
        return self.enclosure

    def cases(self, split: CaseSplitter) -> Iterator[Any]:
        return split.constant(self.enclosure)


# The class for each key of a file.
KINDS: dict[str, type[Term]] = {key: kind for kind in Term.__subclasses__() for key in kind.keys}
