"""Sets as exact Boolean trees of polynomial signs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias

from flint import fmpq

from .intervals import Box, Interval
from .polynomials import Picklable, Poly, ring

Relation: TypeAlias = Literal[">=", ">", "=="]


@dataclass(frozen=True, eq=False)
class Atom(Picklable):
    """The states at which `g relation 0`, where g is `poly` unless its coefficients were rounded.

    If they were, each is within its counterpart in `error` of g's, so |g(x) − poly(x)| ≤ error(|x|).
    Rounded atoms with one `name` have the same g, up to a factor.
    """

    poly: Poly
    relation: Relation
    error: Poly | None = None
    name: str = ""

    @cached_property
    def key(self) -> str:
        return f"{self.poly} {self.relation} 0"

    def __eq__(self, other: object) -> bool:
        """Only these fields count, whatever a reader's subclass adds."""
        if not isinstance(other, Atom):
            return NotImplemented
        return (self.poly, self.relation, self.error, self.name) == (
            other.poly,
            other.relation,
            other.error,
            other.name,
        )

    def __hash__(self) -> int:
        return hash(self.key)


@dataclass(frozen=True)
class AllOf:
    """An intersection. With no parts it is the whole space."""

    parts: tuple[Set, ...] = ()


@dataclass(frozen=True)
class AnyOf:
    """A union. With no parts it is empty."""

    parts: tuple[Set, ...] = ()


Set: TypeAlias = Atom | AllOf | AnyOf


def complement(tree: Set) -> Set:
    if isinstance(tree, Atom):
        if tree.relation == "==":
            return AnyOf((replace(tree, relation=">"), replace(tree, poly=-tree.poly, relation=">")))
        return replace(tree, poly=-tree.poly, relation=">" if tree.relation == ">=" else ">=")
    return (AnyOf if isinstance(tree, AllOf) else AllOf)(tuple(map(complement, tree.parts)))


def map_polynomials(tree: Set, change: Callable[[Poly], Poly]) -> Set:
    if isinstance(tree, Atom):
        assert tree.error is None, "widen or narrow a rounded set first"
        return Atom(change(tree.poly), tree.relation)
    return type(tree)(tuple(map_polynomials(part, change) for part in tree.parts))


def atoms_of(tree: Set) -> list[Atom]:
    return [tree] if isinstance(tree, Atom) else [atom for part in tree.parts for atom in atoms_of(part)]


def depth_of(tree: Set) -> int:
    depth, level = 0, [tree]
    while level := [part for node in level if not isinstance(node, Atom) for part in node.parts]:
        depth += 1
    return depth


def contains(tree: Set, state: Sequence[fmpq]) -> bool:
    """Whether the set, with its coefficients as they were rounded, holds a rational point. Proofs use `decide`."""
    if isinstance(tree, Atom):
        value = tree.poly(*state)
        return bool({">=": value >= 0, ">": value > 0, "==": value == 0}[tree.relation])
    return (all if isinstance(tree, AllOf) else any)(contains(part, state) for part in tree.parts)


def box_set(sides: Box) -> AllOf:
    return AllOf(tuple(atom for k, side in enumerate(sides) for atom in between(k, side, len(sides)).parts))


def between(k: int, side: Interval, count: int) -> AllOf:
    """The points in `count` variables whose variable k is in the interval."""
    x = ring(count).gen(k)
    low, high = [x - side.lo] if side.has_lo else [], [side.hi - x] if side.has_hi else []
    return AllOf(tuple(Atom(poly, ">=") for poly in low + high))


def equality_on(tree: Set) -> Poly | None:
    """A polynomial that is evidently 0 all over the set: from p = 0, or from p ≥ 0 together with −p ≥ 0."""
    pending, faces = [tree], list[Poly]()
    for part in pending:  # It grows on the way.
        if not isinstance(part, Atom):
            pending += part.parts if isinstance(part, AllOf) or len(part.parts) == 1 else ()
        elif part.error is None and not part.poly.is_constant():
            face = part.poly / abs(part.poly.leading_coefficient())
            if part.relation == "==" or -face in faces:
                return part.poly
            faces.append(face)
    return None
