"""Sets whose coefficients were rounded: exact sets around and inside them, and what is sure of a state."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from flint import fmpq

from ..._errors import ModelError
from ..deadline import heed
from .balls import round_up
from .intervals import Box, Interval
from .polynomials import Poly, Powers, from_terms, terms_of
from .ranges import enclosure
from .sets import AllOf, AnyOf, Atom, Set, atoms_of

# The signs that each polynomial can still have, by its name.
Known: TypeAlias = Mapping[str, frozenset[int]]

_SIGNS = {">=": (0, 1), ">": (1,), "==": (0,)}
_ANY_SIGN = frozenset((-1, 0, 1))
_MAX_SPLITS = 8


def is_rounded(tree: Set) -> bool:
    return any(atom.error is not None for atom in atoms_of(tree))


def decide(tree: Set, box: Box, known: Known | None = None) -> bool | None:
    """True if the set surely holds each state of the box, and False if it surely holds none. Otherwise None.

    Only the states that agree with what is `known` count. One rational state is always decided by an exact set.
    """
    heed()
    if not isinstance(tree, Atom):
        answers, decisive = [decide(part, box, known) for part in tree.parts], isinstance(tree, AnyOf)
        return decisive if decisive in answers else None if None in answers else not decisive
    if known and (answer := _implied(tree, known)) is not None:
        return answer
    if all(side.lo == side.hi for side in box):
        lo = hi = tree.poly(*(side.lo for side in box))
    else:
        span = enclosure(tree.poly, box)
        lo, hi = span.lo, span.hi
    if tree.error is not None:
        doubt = enclosure(tree.error, tuple(Interval(fmpq(0), max(-side.lo, side.hi)) for side in box)).hi
        lo, hi = lo + -doubt, hi + doubt
    possible = {sign for sign, can in ((-1, lo < 0), (0, lo <= 0 <= hi), (1, hi > 0)) if can}
    return _verdict(possible, set(_SIGNS[tree.relation]))


def _verdict(possible: set[int] | frozenset[int], wanted: set[int] | frozenset[int]) -> bool | None:
    return True if possible <= wanted else None if possible & wanted else False


def learn(atoms: Iterable[Atom], known: Known | None = None) -> Known:
    """What is known of a state that also meets these atoms."""
    found = dict(known or {})
    for name, signs in map(_claim, atoms):
        found[name] = found.get(name, _ANY_SIGN) & signs
    found.pop("", None)
    return found


def _claim(atom: Atom) -> tuple[str, frozenset[int]]:
    """The name of the atom's polynomial with a leading coefficient of 1, and the signs that it lets that one have."""
    if not atom.poly:
        return "", _ANY_SIGN
    lead = atom.poly.leading_coefficient()
    name = f"exactly {atom.poly / lead}" if atom.error is None else atom.name
    return name, frozenset(sign if lead > 0 else -sign for sign in _SIGNS[atom.relation])


def _implied(atom: Atom, known: Known) -> bool | None:
    name, signs = _claim(atom)
    return _verdict(known.get(name, _ANY_SIGN), signs) if name else None


def settled(tree: Set, known: Known | None = None) -> Set:
    """The same set, less the atoms that their neighbours decide.

    Once widened, a set would overlap its own complement, so that a start on its boundary would count as outside.
    """
    if isinstance(tree, Atom):
        answer = _implied(tree, known or {})
        return tree if answer is None else AllOf() if answer else AnyOf()
    if isinstance(tree, AnyOf):
        return AnyOf(tuple(settled(part, known) for part in tree.parts))
    parts = _conjuncts(tree)
    atoms = [part for part in parts if isinstance(part, Atom)]
    more = learn(atoms, known)
    if not all(more.values()):
        return AnyOf()
    return AllOf(tuple(settled(part, known if isinstance(part, Atom) else more) for part in parts))


def _conjuncts(tree: Set) -> list[Set]:
    if isinstance(tree, AllOf) or (isinstance(tree, AnyOf) and len(tree.parts) == 1):
        return [inner for part in tree.parts for inner in _conjuncts(part)]
    return [tree]


def without_rounded(tree: Set) -> Set:
    """A superset, in which each rounded atom is all of space."""
    if isinstance(tree, Atom):
        return tree if tree.error is None else AllOf()
    return type(tree)(tuple(map(without_rounded, tree.parts)))


def cover(tree: Set, box: Box) -> Set:
    """An exact set that holds the true set's part in the box."""
    if not isinstance(tree, Atom):
        return type(tree)(tuple(cover(part, box) for part in tree.parts))
    if tree.error is None:
        return tree
    sides = (tree.poly, -tree.poly) if tree.relation == "==" else (tree.poly,)
    slack, odd = _slack(tree.poly, tree.error, box)
    xs = tree.poly.context().gens()
    split = sorted({index for powers in odd for index, power in enumerate(powers) if power % 2})
    if len(split) > _MAX_SPLITS:
        raise ModelError(
            f"An unbounded set has irrational coefficients on more than {_MAX_SPLITS} states in one inequality. "
            "Write them as floats or fractions."
        )
    # In each orthant, error(|x|) is a polynomial.
    orthants = []
    for choice in itertools.product((1, -1), repeat=len(split)):
        signs = dict(zip(split, choice, strict=True))
        terms = {powers: c * math.prod(s ** powers[i] for i, s in signs.items()) for powers, c in odd.items()}
        walls = [Atom(sign * xs[index], ">=" if sign > 0 else ">") for index, sign in signs.items()]
        orthants.append(AllOf((*walls, *(Atom(g + slack + from_terms(len(box), terms), ">=") for g in sides))))
    return AnyOf(tuple(orthants)) if split else orthants[0]


def _slack(poly: Poly, error: Poly, box: Box) -> tuple[Poly, dict[Powers, fmpq]]:
    """A polynomial s and terms t with error(|x|) ≤ s(x) + t(|x|) on the box, where s adds no odd power."""
    count = len(box)
    slack, odd = 0 * poly, dict[Powers, fmpq]()
    harmless = {(0,) * count, *terms_of(poly)}
    for powers, size in terms_of(error).items():
        reach = [max(-side.lo, side.hi) ** k for side, k in zip(box, powers, strict=True) if k and side.bounded]
        size = round_up(math.prod(reach, start=size))
        rest = tuple(0 if side.bounded else k for side, k in zip(box, powers, strict=True))
        # |a·b| ≤ (a² + b²)/2, and a·b is the monomial if every other odd power goes to each.
        uneven = [index for index, k in enumerate(rest) if k % 2]
        squares = [
            tuple(k + (0 if index not in uneven else 1 if index in half else -1) for index, k in enumerate(rest))
            for half in (uneven[::2], uneven[1::2])
        ]
        if not uneven or set(squares) <= harmless:
            slack += sum(from_terms(count, {square: size / 2}) for square in squares)
        else:
            odd[rest] = odd.get(rest, fmpq(0)) + size
    return slack, odd
