"""Where a model forces a barrier's conditions to be tight: its equilibria, and directions that it ignores."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import TypeAlias

from flint import fmpq

from ..._kernel.exact.polynomials import Poly, ring, terms_of
from ..._kernel.exact.sets import atoms_of
from ..._kernel.game.cases import Case, GeneratorCase, cases_on
from ..._kernel.game.game import Game
from ..._kernel.model.expectation import average
from .subspaces import AffineSpace, cancelling

Direction: TypeAlias = dict[int, fmpq]

_MAX_COMPONENTS = 64


def slope(poly: Poly, direction: Direction) -> Poly:
    return sum(c * poly.derivative(index) for index, c in direction.items())


def level_along(polys: Iterable[Poly], directions: AffineSpace) -> AffineSpace:
    """Those of the directions of the states along which each polynomial is constant."""
    states = range(directions.width)
    return directions.meet(row for p in polys for row in cancelling([p.derivative(index) for index in states]))


@lru_cache(maxsize=64)
def idle_directions(game: Game) -> AffineSpace:
    """The directions in which a state can be moved with no effect on any set, now or after any number of steps."""
    cases = [case for piece in game.running_pieces for case in cases_on(game, piece)]
    tests = [atom.poly for moves in game.moves for move in moves for atom in atoms_of(move.where)]
    tests += [g for case in cases for g in (*case.piece.multiplicands, *case.piece.equalities, *case.rates)]
    tests += [near.poly for case in cases for near in case.approximations.values()]
    steps = [step for case in cases for step in case.vectors]
    before, idle = None, level_along(tests, AffineSpace(game.dynamics.count))
    while idle.free and idle.free != before:
        # The subspace's equations are the linear forms that matter, so what drives them matters too.
        drivers = [sum(c * step[k] for k, c in form.items()) for form in idle.equations for step in steps]
        before, idle = idle.free, level_along(drivers, idle)
    return idle


@lru_cache(maxsize=256)
def equilibria(game: Game, case: Case) -> list[list[Poly]]:
    """Systems of equations, each as simple as factoring makes it, whose solutions are the states that cannot move.

    A step d(x, w) is almost surely zero just where E d·m = 0 for each monomial m of the noise in d.
    """
    own, xs = ring(len(case.piece.box)), ring(game.dynamics.count).gens()
    generators = list(case.piece.equalities)
    for index in game.relevant_states:
        after = case.after(xs[index])
        step = after - case.of_one * after.context().gen(index)
        if isinstance(case, GeneratorCase):
            generators += [case.estimate(entry)[0] for _, entry in case.parts[0][1].diffusion[index]]
        for powers in sorted({(0,) * own.nvars() + powers[own.nvars() :] for powers in terms_of(step)}):
            generators.append(average(step * step.context().term(1, powers), case.sources).project_to_context(own))
    found = {tuple(sorted(map(str, c))): c for c in itertools.islice(_components(generators), _MAX_COMPONENTS)}
    return list(found.values())


def _components(generators: Sequence[Poly]) -> Iterator[list[Poly]]:
    generators = _reduced(generators)
    if any(g.is_constant() for g in generators):
        return
    for g in generators:
        factors = g.factor()[1]
        if sum(times for _, times in factors) > 1:
            for factor, _ in factors:
                yield from _components([factor, *(other for other in generators if other is not g)])
            return
    yield generators


def _reduced(generators: Sequence[Poly]) -> list[Poly]:
    """Monic generators of the same ideal, of which none divides a term of another."""
    kept = [g for g in generators if g]
    while True:
        for i, j in itertools.permutations(range(len(kept)), 2):
            quotient, rest = divmod(kept[i], kept[j])
            if quotient:
                kept[i : i + 1] = [rest] if rest else []
                break
        else:
            return [g / g.leading_coefficient() for g in kept]
