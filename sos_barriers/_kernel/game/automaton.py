"""An LTL formula over finite runs as its minimal deterministic finite automaton (DFA), built by formula progression.

A location is the residual formula that the rest of the run must satisfy: a disjunction of clauses, each a conjunction
of obligations. Reading a state unfolds each obligation by one step.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

from ..._errors import ModelError
from ..deadline import heed
from ..exact.outlines import is_box, is_empty
from ..exact.sets import AllOf, AnyOf, Set, atoms_of, complement
from ..model.formulas import Formula, endless_parts

MAX_LOCATIONS = 2000
_MAX_LETTERS = 256
_MAX_WORK = 2_000_000

# Which of the formula's sets hold a state.
Letter: TypeAlias = tuple[bool, ...]


class _Obligation(NamedTuple):
    """until(a, b) over a window if `strong`, and otherwise its dual: not until(not a, not b). a and b index nodes."""

    strong: bool
    a: int
    b: int
    first: int
    last: float

    def implies(self, other: _Obligation) -> bool:
        inner, outer = (self, other) if self.strong else (other, self)
        return self[:3] == other[:3] and outer.first <= inner.first and inner.last <= outer.last


_Clause: TypeAlias = frozenset[_Obligation]
_Residual: TypeAlias = frozenset[_Clause]
_TRUE: _Residual = frozenset([frozenset()])
_FALSE: _Residual = frozenset()


@dataclass(frozen=True)
class Automaton:
    """A DFA. Location 0 reads the first state. `after[q][k]` is where `letters[k]` leads from q.

    The formula holds of a run that ends in q if `accepts[q]`. For ever, that is so of a run that stays undecided.
    """

    sets: tuple[Set, ...]
    letters: tuple[Letter, ...]
    after: tuple[tuple[int, ...], ...]
    accepts: tuple[bool, ...]

    def is_decided(self, location: int) -> bool:
        return set(self.after[location]) == {location}

    def where(self, location: int, target: int) -> Set:
        """The states that lead from a location to another. It names only the sets that matter."""
        inside = [k for k, to in zip(self.letters, self.after[location], strict=True) if to == target]
        outside = [k for k in self.letters if k not in inside]
        cubes: list[dict[int, bool]] = []
        for letter in inside:
            heed(len(cubes) + len(letter) * len(outside) / 10)
            if not any(_matches(cube, letter) for cube in cubes):
                cube = dict(enumerate(letter))
                for index in reversed(range(len(letter))):
                    wider = {i: holds for i, holds in cube.items() if i != index}
                    cube = cube if any(_matches(wider, other) for other in outside) else wider
                cubes.append(cube)
        return AnyOf(tuple(_meeting(self.sets, cube.items()) for cube in cubes))


def _matches(cube: dict[int, bool], letter: Letter) -> bool:
    return all(letter[index] == holds for index, holds in cube.items())


def _meeting(sets: Sequence[Set], signs: Iterable[tuple[int, bool]]) -> Set:
    return AllOf(tuple(sets[index] if holds else complement(sets[index]) for index, holds in signs))


def automaton_of(formula: Any, count: int, horizon: float) -> Automaton:
    """The DFA for runs of horizon + 1 states, each of `count` numbers."""
    progression = _Progression(horizon)
    root = progression.node(formula, True)
    letters = _letters(progression.sets, count)
    # The first state is read like any other, as an obligation that is due at once.
    start = _only(_Obligation(True, root, root, 0, 0))
    residuals, depths, numbers = [start], [0], {start: 0}
    after = []
    for location, residual in enumerate(residuals):
        row = []
        for letter in letters:
            left = progression.read(residual, letter)
            if depths[location] >= horizon and left not in numbers:  # A run that gets there has ended.
                left = _TRUE if _holds_at_end(left) else _FALSE
            if left not in numbers:
                numbers[left] = len(residuals)
                residuals.append(left)
                depths.append(depths[location] + 1)
            row.append(numbers[left])
        after.append(row)
        if len(residuals) > MAX_LOCATIONS:
            raise _too_large()
    if horizon == math.inf:
        lasting = "always" in endless_parts(formula)
        accepts = [residual != _FALSE if lasting else residual == _TRUE for residual in residuals]
    else:
        accepts = list(map(_holds_at_end, residuals))
    # No run ends before its first state, so location 0 may merge with any that acts as it does.
    accepts[0] = next((accepts[q] for q in range(1, len(residuals)) if after[q] == after[0]), False)
    return _merged(Automaton(tuple(progression.sets), tuple(letters), tuple(map(tuple, after)), tuple(accepts)))


def _too_large() -> ModelError:
    return ModelError(
        f"The formula is too large: its automaton passes {MAX_LOCATIONS:,} locations or {_MAX_LETTERS} kinds of state, "
        "or takes too long to build. Shorten its windows, use fewer sets, or verify its parts one by one."
    )


def _letters(sets: Sequence[Set], count: int) -> list[Letter]:
    """Each combination of the sets, but for those that are shown to be empty."""
    literals = [{True: tree, False: complement(tree)} for tree in sets]
    boxes = {(k, holds) for k, pair in enumerate(literals) for holds in pair if is_box(pair[holds])}
    # Emptiness is decided exactly for these, so a short cut finds the very letters that saved proofs rest on.
    rectangular = all(is_box(atom) and atom.error is None for tree in sets for atom in atoms_of(tree))

    def extended(letter: Letter) -> list[Letter]:
        """Inside one of many obstacles, that box alone settles each of the others."""
        around = [literals[k][holds] for k, holds in enumerate(letter) if (k, holds) in boxes]
        for holds, literal in literals[len(letter)].items() if rectangular and around else ():
            if is_empty(AllOf((*around, literal)), count):
                return [(*letter, not holds)]
        longer = (*letter, True), (*letter, False)
        return [each for each in longer if not is_empty(_meeting(sets, enumerate(each)), count)]

    letters: list[Letter] = [()]
    for _ in sets:
        letters = [longer for letter in letters for longer in extended(letter)]
        if len(letters) > _MAX_LETTERS:
            raise _too_large()
    return letters


def _holds_at_end(residual: _Residual) -> bool:
    """Past the horizon `always` asks nothing more, and `eventually` fails."""
    return any(not any(obligation.strong for obligation in clause) for clause in residual)


def _only(obligation: _Obligation) -> _Residual:
    return frozenset([frozenset([obligation])])


class _Progression:
    """The formula with negations pushed in, as numbered nodes, and the residual of each after a letter."""

    def __init__(self, horizon: float) -> None:
        self.horizon, self.work = horizon, 0
        self.sets: list[Set] = []
        self.nodes: list[tuple[str, Any]] = []
        self.known: dict[tuple[int, Letter], _Residual] = {}

    def node(self, formula: Any, positive: bool) -> int:
        node: tuple[str, Any]
        if not isinstance(formula, Formula):
            if formula not in self.sets:
                self.sets.append(formula)
            node = "set", (self.sets.index(formula), positive)
        elif formula.operator == "not":
            return self.node(formula.operands[0], not positive)
        elif formula.operator in ("and", "or"):
            node = (
                "and" if (formula.operator == "and") == positive else "or",
                [self.node(p, positive) for p in formula.operands],
            )
        else:
            *a, b = (self.node(part, positive) for part in formula.operands)
            strong = (formula.operator == "always") != positive
            # With no a, nothing is asked before b. A window that reaches the horizon needs no counter.
            last = math.inf if formula.last is None or formula.last >= self.horizon else formula.last
            node = (
                "obligation",
                _Obligation(
                    strong, a[0] if a else self._number(("and" if strong else "or", [])), b, formula.first, last
                ),
            )
        return self._number(node)

    def _number(self, node: tuple[str, Any]) -> int:
        if node not in self.nodes:
            self.nodes.append(node)
        return self.nodes.index(node)

    def read(self, residual: _Residual, letter: Letter) -> _Residual:
        return self._any(self._all(self._unfold(obligation, letter) for obligation in clause) for clause in residual)

    def _begin(self, index: int, letter: Letter) -> _Residual:
        """The residual formula if a node is to hold at a state with this letter."""
        if (index, letter) not in self.known:
            kind, content = self.nodes[index]
            if kind == "set":
                residual = _TRUE if letter[content[0]] == content[1] else _FALSE
            elif kind == "obligation":
                residual = self._unfold(content, letter)
            else:
                residual = (self._all if kind == "and" else self._any)(self._begin(part, letter) for part in content)
            self.known[index, letter] = residual
        return self.known[index, letter]

    def _unfold(self, obligation: _Obligation, letter: Letter) -> _Residual:
        """until(a, b) is b now, if the window is open, or else a now and the same a step on, if it has not closed."""
        either, both = (self._any, self._all) if obligation.strong else (self._all, self._any)
        ways = [] if obligation.first else [self._begin(obligation.b, letter)]
        if obligation.last:
            later = obligation._replace(first=max(obligation.first - 1, 0), last=obligation.last - 1)
            ways.append(both([self._begin(obligation.a, letter), _only(later)]))
        return either(ways)

    def _all(self, residuals: Iterable[_Residual]) -> _Residual:
        def both(left: _Residual, right: _Residual) -> _Residual:
            self._spend(len(left) * len(right))
            return self._any([frozenset(self._strongest(p | q) for p in left for q in right)])

        return reduce(both, residuals, _TRUE)

    def _strongest(self, clause: _Clause) -> _Clause:
        self._spend(len(clause) ** 2)
        return frozenset(p for p in clause if not any(q != p and q.implies(p) for q in clause))

    def _any(self, residuals: Iterable[_Residual]) -> _Residual:
        """The clauses of them all, less each that implies another."""
        clauses = _FALSE.union(*residuals)
        self._spend(len(clauses) * sum(map(len, clauses)) + 1)
        return frozenset(
            c for c in clauses if not any(d != c and all(any(p.implies(q) for p in c) for q in d) for d in clauses)
        )

    def _spend(self, work: int) -> None:
        heed(1 + work)
        self.work += work
        if self.work > _MAX_WORK:
            raise _too_large()


def _merged(automaton: Automaton) -> Automaton:
    """Merges the locations that no word tells apart, by Moore's refinement. They stay in order of first mention."""
    classes, count = [int(accepts) for accepts in automaton.accepts], 0
    while True:
        heed(len(classes) * len(automaton.letters) / 5)
        numbers: dict[tuple[int, ...], int] = {}
        marks = ((classes[q], *map(classes.__getitem__, row)) for q, row in enumerate(automaton.after))
        classes = [numbers.setdefault(mark, len(numbers)) for mark in marks]
        if len(numbers) == count:
            break
        count = len(numbers)
    kept = [classes.index(number) for number in range(count)]
    after = tuple(tuple(classes[to] for to in automaton.after[q]) for q in kept)
    return Automaton(automaton.sets, automaton.letters, after, tuple(automaton.accepts[q] for q in kept))
