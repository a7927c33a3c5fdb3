"""One step as a mixture of branches, in each of which  x⁺ = m(x, u, d, the sliced noise) + the added noise.

A branch fixes each noise that has few values. The added noise is independent from state to state.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from flint import fmpq

from ..._errors import ModelError
from ..deadline import heed
from ..distributions.gaussian import Gaussian
from ..distributions.masses import FLOOR, Atoms, Continuous, masses_of
from ..distributions.named import named
from ..distributions.tabulated import Tabulated
from ..enclosures.arrays import ULP
from ..exact.intervals import Interval
from ..exact.polynomials import Picklable, Poly, constant_term, ring, terms_of, variables_of
from ..exact.sets import AllOf, AnyOf, Atom, Set, atoms_of, contains
from ..game.definedness import open_hazards
from ..game.game import Game
from ..model.dynamics import Dynamics
from ..model.expectation import Source
from ..model.hazards import Hazard
from ..model.terms import Choice, Constant, Maximum, Term

_MAX_VALUES, MAX_BRANCHES = 16, 64


@dataclass(frozen=True)
class Noise:
    """One independent source, and the numbers of its variables."""

    variables: tuple[int, ...]
    distribution: Atoms | Continuous


@dataclass(frozen=True)
class Branch(Picklable):
    """Its chance is at most `mass`. The `mean` m is in the system's variables, and the `terms` are its own."""

    mass: float
    mean: tuple[Poly, ...]
    terms: tuple[Term, ...]
    added: tuple[Atoms | Continuous | None, ...]
    sliced: tuple[Noise, ...]
    # Whether each next state has a density, and so almost never lands on the edge of a cell.
    diffuse: tuple[bool, ...]
    # Where the step may be undefined, but for an event of probability 0.
    hazards: tuple[Hazard, ...]
    # Whether one of those depends on noise with a density and no bound.
    has_undefined_tail: bool

    @property
    def smooth(self) -> bool:
        """Whether the second order applies."""
        return not self.sliced and all(
            isinstance(distribution, Continuous) and distribution.smoothness for distribution in self.added
        )


@lru_cache(maxsize=8)
def branches_of(
    game: Game, split: tuple[bool, ...], tail: int, tables: tuple[tuple[int, Tabulated], ...]
) -> tuple[list[Branch], float]:
    """The branches, and a bound on the chance that none describes the step. No noise is added along a split axis."""
    step, noises = _independent(game.dynamics, open_hazards(game), tail, dict(tables))
    few = step.few_values({k: limits.listed for k, limits in game.confined.items()})
    noises = [step.as_switch(noise, few) for noise in noises if set(noise.variables) & step.needed]
    lost = math.fsum(noise.distribution.lost for noise in noises) * (1 + ULP)
    fixed: list[tuple[tuple[int, ...], Atoms]] = []
    for noise in sorted(noises, key=_count):
        if _count(noise) <= min(
            _MAX_VALUES, MAX_BRANCHES // math.prod(len(distribution.boxes) for _, distribution in fixed)
        ):
            assert isinstance(noise.distribution, Atoms)
            fixed.append((noise.variables, noise.distribution))
    free = [noise for noise in noises if noise.variables not in dict(fixed)]
    branches = []
    for outcome in itertools.product(
        *(zip(distribution.boxes, distribution.masses, strict=True) for _, distribution in fixed)
    ):
        values = zip(sum(dict(fixed), ()), (side.lo for box, _ in outcome for side in box), strict=True)
        mass = max(math.prod(mass for _, mass in outcome) * (1 + len(outcome) * ULP), FLOOR)
        branches.append(_branch(mass, step.given(dict(values)), free, split))
    return branches, lost


def _count(noise: Noise) -> float:
    """The number of its values, if they are known exactly."""
    return (
        len(noise.distribution.boxes)
        if isinstance(noise.distribution, Atoms) and noise.distribution.exact
        else math.inf
    )


def _branch(mass: float, step: _StepPolynomials, noises: Sequence[Noise], split: Sequence[bool]) -> Branch:
    heed()
    added: list[Atoms | Continuous | None] = [None] * len(step.polys)
    diffuse, taken = [False] * len(step.polys), {}
    continuous_noise = [noise.variables[0] for noise in noises if isinstance(noise.distribution, Continuous)]
    hazards = tuple(hazard for hazard in step.hazards if not hazard.is_null(continuous_noise, step.reads))
    step.hazards, tested = hazards, step.reads(*(poly for hazard in hazards for poly in hazard.polys))
    for noise in noises:
        w, *others = noise.variables
        readers = [k for k, poly in enumerate(step.polys) if w in step.reads(poly)]
        for k in readers if not others else ():
            if (scale := step.scale(step.polys[k], w)) is None:
                continue
            distribution, continuous = (
                noise.distribution.times(scale, Interval(fmpq(0), fmpq(0))),
                isinstance(noise.distribution, Continuous),
            )
            diffuse[k] |= continuous
            usable = continuous or _count(Noise((w,), distribution)) < math.inf
            if (
                usable
                and w not in tested
                and len(readers) == 1
                and not split[k]
                and _spread(distribution) > _spread(added[k])
            ):
                added[k], taken[k] = distribution, w
    step = step.given(dict.fromkeys(taken.values(), fmpq(0)))
    sliced = tuple(noise for noise in noises if set(noise.variables) & step.needed)
    unbounded = (n for n in sliced if isinstance(n.distribution, Continuous) and not n.distribution.support.bounded)
    in_tail = any(noise.variables[0] in tested for noise in unbounded)
    return Branch(mass, step.polys, step.terms, tuple(added), sliced, tuple(diffuse), step.hazards, in_tail)


def _spread(distribution: Atoms | Continuous | None) -> fmpq:
    return distribution.spread if isinstance(distribution, Continuous) else fmpq(-1 if distribution is None else 0)


def _independent(
    dynamics: Dynamics, hazards: Sequence[Hazard], tail: int, tables: Mapping[int, Tabulated]
) -> tuple[_StepPolynomials, list[Noise]]:
    """The step in terms of independent noises. A normal vector becomes mean + L·z, for a covariance L·D·Lᵀ."""
    gens = ring(len(dynamics.names) + len(dynamics.terms)).gens()
    images, noises = list(gens), []
    for number, source in enumerate(dynamics.sources):
        ws, distribution = list(dynamics.source_indices[number]), source.distribution
        if not isinstance(distribution, Gaussian):
            noises.append(Noise(tuple(ws), masses_of(distribution, tail, tables.get(number))))
            continue
        refuse_inexact(source)
        for w, mean in zip(ws, distribution.mean, strict=True):
            images[w] = gens[w] * 0 + mean
        for k, (variance, column) in distribution.factors().items():
            for w, entry in zip(ws, column, strict=True):
                images[w] += entry * gens[ws[k]]
            noises.append(Noise((ws[k],), masses_of(named("normal", [fmpq(0), variance], source.name), tail)))

    def moved(poly: Poly) -> Poly:
        return poly.compose(*images)

    terms, hazards = tuple(term.mapped(moved) for term in dynamics.terms), [hazard.mapped(moved) for hazard in hazards]
    return _StepPolynomials(tuple(map(moved, dynamics.step)), terms, len(dynamics.names), hazards), noises


def refuse_inexact(normal: Source) -> None:
    if not normal.distribution.exact:
        raise ModelError(
            f"The noise {normal.name} is a normal vector whose parameters were rounded, which a grid cannot "
            "account for. Give a mean and a symmetric, positive semidefinite covariance in rationals or floats, "
            "or write it as a combination of independent normal variables."
        )


class _StepPolynomials:
    """Polynomials in `first` variables and then the terms."""

    def __init__(self, polys: tuple[Poly, ...], terms: tuple[Term, ...], first: int, hazards: Iterable[Hazard]) -> None:
        self.polys, self.terms, self._first = polys, terms, first
        self.hazards = tuple(hazard for hazard in hazards if _truth(hazard.where) is not False)
        self._reads = [{k} for k in range(first)]
        for term in terms:
            self._reads.append(self.reads(*term.polys))
        self._coefficients: dict[tuple[int, int], Poly | None] = {}

    def reads(self, *polys: Poly) -> set[int]:
        return set().union(*(self._reads[k] for poly in polys for k in variables_of(poly)))

    @property
    def needed(self) -> set[int]:
        """The variables on which the step, or whether it is defined, depends."""
        return self.reads(*self.polys, *(poly for hazard in self.hazards for poly in hazard.polys))

    def given(self, values: Mapping[int, fmpq]) -> _StepPolynomials:
        """With some variables fixed, and without the branches of a choice that this rules out."""
        terms = []
        for term in self.terms:
            term = term.mapped(lambda poly: poly.subs(dict(values)))
            if isinstance(term, Choice):
                kept = [(guard, value) for guard, value in term.branches if _truth(guard) is not False]
                last = next((k for k, (guard, _) in enumerate(kept) if _truth(guard)), len(kept))
                term = Choice((*kept[:last], *((AllOf(), value) for _, value in kept[last : last + 1])))
            terms.append(term)
        hazards = (hazard.mapped(lambda poly: poly.subs(dict(values))) for hazard in self.hazards)
        return _StepPolynomials(
            tuple(poly.subs(dict(values)) for poly in self.polys), tuple(terms), self._first, hazards
        )

    def scale(self, poly: Poly, w: int) -> Interval | None:
        """An interval without 0 that holds a number a, if the polynomial is a·w plus what does not depend on w."""
        if (coefficient := self._coefficient(poly, w)) is None:
            return None
        total = Interval(fmpq(0), fmpq(0))
        for powers, c in terms_of(coefficient).items():
            pairs = zip(self.terms, powers[self._first :], strict=True)
            total += math.prod(
                (t.enclosure**k for t, k in pairs if k and isinstance(t, Constant)), start=Interval(c, c)
            )
        return None if total.lo <= 0 <= total.hi else total

    def _coefficient(self, poly: Poly, w: int) -> Poly | None:
        """The derivative by w, if that is a polynomial in constants."""
        total = poly * 0
        for k in variables_of(poly):
            if w in self._reads[k]:
                inner, outer = poly * 0 + 1 if k == w else self._term_coefficient(k, w), poly.derivative(k)
                constants = (j >= self._first and isinstance(self._term(j), Constant) for j in variables_of(outer))
                if inner is None or not all(constants):
                    return None
                total += outer * inner
        return total if len(total) <= _MAX_VALUES else None

    def _term_coefficient(self, k: int, w: int) -> Poly | None:
        """A choice or a maximum passes on a·w if each of its values has it."""
        if (k, w) not in self._coefficients:
            inside, passed = self._term(k).parts
            guards, values = ([], inside) if isinstance(self._term(k), Maximum) else (inside, passed)
            first, *rest = [None] if w in self.reads(*guards) else [self._coefficient(value, w) for value in values]
            same = first is not None and all(other is not None and other == first for other in rest)
            self._coefficients[k, w] = first if same else None
        return self._coefficients[k, w]

    def _term(self, k: int) -> Term:
        return self.terms[k - self._first]

    def few_values(self, listed: Mapping[int, Sequence[Interval]]) -> dict[int, list[fmpq]]:
        """The values of the listed states, if they are rational, and then of each choice between numbers."""
        few = {k: [s.lo for s in sides] for k, sides in listed.items() if sides and all(s.lo == s.hi for s in sides)}
        for k, term in enumerate(self.terms if few else (), self._first):
            if term.candidates and all(value.is_constant() for value in term.candidates):
                few[k] = list(map(constant_term, term.candidates))
        return few

    def as_switch(self, noise: Noise, few: Mapping[int, Sequence[fmpq]]) -> Noise:
        """Noise with a density that is only ever compared with numbers acts as one value from each gap between them.

        The numbers may depend on variables that have `few` values.
        """
        choices = [term for term in self.terms if isinstance(term, Choice)]
        atoms = [atom for term in choices for guard, _ in term.branches for atom in atoms_of(guard)]
        others = [poly for term in self.terms for poly in term.parts[isinstance(term, Choice)]]
        w = noise.variables[0]
        tests = [atom for atom in atoms if w in variables_of(atom.poly)]
        named = [k for k in few if any(k in variables_of(atom.poly) for atom in tests)]
        if math.prod(len(few[k]) for k in named) > MAX_BRANCHES:
            return noise
        combinations = [dict(zip(named, row, strict=True)) for row in itertools.product(*map(few.__getitem__, named))]
        lines = [line for a in tests for values in combinations if not (line := a.poly.subs(values)).is_constant()]
        if (
            not (isinstance(noise.distribution, Continuous) and lines)
            or any(w in variables_of(poly) for poly in (*self.polys, *others))
            or any(atom.error is not None for atom in tests)
            or any(variables_of(line) != [w] or line.total_degree() > 1 for line in lines)
        ):
            return noise
        edges = sorted({-constant_term(line) / line.leading_coefficient() for line in lines})
        points = [edges[0] - 1, *((a + b) / 2 for a, b in itertools.pairwise(edges)), edges[-1] + 1]
        masses = noise.distribution.between(edges)
        boxes = tuple((Interval(point, point),) for point, mass in zip(points, masses, strict=True) if mass)
        return Noise(noise.variables, Atoms(boxes, masses[masses > 0], noise.distribution.lost))


def _truth(tree: Set) -> bool | None:
    """Whether a set is everything or nothing, as far as its constant atoms show."""
    if isinstance(tree, Atom):
        constant = tree.error is None and not variables_of(tree.poly)
        return contains(tree, [fmpq(0)] * tree.poly.context().nvars()) if constant else None
    truths, decisive = [_truth(part) for part in tree.parts], isinstance(tree, AnyOf)
    return decisive if decisive in truths else None if None in truths else not decisive
