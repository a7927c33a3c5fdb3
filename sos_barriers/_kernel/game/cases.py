"""Cases: pieces on which the next state is a polynomial, and the expectation of a barrier there."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar

from ..._errors import ModelError
from ..deadline import heed
from ..exact.chebyshev import majorant
from ..exact.intervals import Box, Interval, hull
from ..exact.pieces import Piece
from ..exact.polynomials import Picklable, Poly, Powers, ring, terms_of
from ..exact.sets import map_polynomials
from ..model.differential import Coefficients, DifferentialEquation, generator, no_step, transformed, vectors_of
from ..model.dynamics import Dynamics, Vector
from ..model.expectation import Source, average, average_errors, noise_count
from ..model.terms import Constant
from .approximation import Approximation, substituted
from .definedness import cancelled_terms, require_defined
from .game import Game
from .outcomes import unrolled
from .splitting import Adversary, Part, Splitter, composed, piece_set

MAX_CASES = 200


@dataclass(frozen=True, eq=False)
class Case(Picklable):
    """The step on a piece of the states x and of some extra variables z. A condition must hold for every z there.

    Each outcome is an indicator and a step, as in `Unrolled`. They are polynomials in x, z, the approximated
    variables and the noise, in that order.
    """

    piece: Piece
    outcomes: tuple[tuple[Poly, tuple[Poly, ...]], ...]
    approximations: Mapping[int, Approximation]
    sources: tuple[Source, ...]

    # What `expect` makes of the constant 1.
    of_one: ClassVar[int] = 1

    @property
    def vectors(self) -> list[Vector]:
        """What the states' next values are made of."""
        return [step for _, step in self.outcomes]

    @property
    def rates(self) -> list[Poly]:
        """What else has an effect on them."""
        return []

    def transformed(self, linear: Callable[[Vector], Vector]) -> Case:
        """The case for a linear map of the state."""
        return replace(self, outcomes=tuple((indicator, linear(step)) for indicator, step in self.outcomes))

    def after(self, poly: Poly) -> Poly:
        """p(f), for a polynomial p in the states."""
        return sum(indicator * poly.compose(*step) for indicator, step in self.outcomes)

    def expect(self, poly: Poly) -> tuple[Poly, Poly]:
        """Polynomials m and e in x and z with |E p(f) − m| ≤ e on the piece."""
        heed()
        return self.estimate(self.after(poly))

    def estimate(self, after: Poly) -> tuple[Poly, Poly]:
        """The same for the mean of any polynomial in the case's variables."""
        box = self._box
        mean, error = substituted(average(after, self.sources), self.approximations, box)
        for doubt in average_errors(after, self.sources).values():
            size, slack = substituted(doubt, self.approximations, box)
            error += majorant(size, box) + slack
        own = ring(len(self.piece.box))
        return mean.project_to_context(own), error.project_to_context(own)

    @cached_property
    def _box(self) -> Box:
        return self.piece.box + (Interval(),) * (self.vectors[0][0].context().nvars() - len(self.piece.box))

    @property
    def is_exact(self) -> bool:
        """Whether `expect` has no error."""
        return not self.approximations and all(source.distribution.exact for source in self.sources)

    @cached_property
    def _curved(self) -> list[int]:
        return [index for index, near in self.approximations.items() if not near.poly.is_constant()]

    @property
    def is_curved(self) -> bool:
        """Whether it approximates a function, so that m has a very high degree but tiny high Chebyshev terms."""
        return bool(self._curved)

    @cached_property
    def _monomials(self) -> set[tuple[int, ...]]:
        return {powers for _, step in self.outcomes for f in step for powers in terms_of(f)}

    def _degree(self, monomials: Iterable[Powers]) -> int:
        counted = [*range(len(self.piece.box)), *self._curved]
        return max((sum(powers[index] for index in counted) for powers in monomials), default=0)

    @cached_property
    def _growth(self) -> int:
        return self._degree(self._monomials)

    def raised(self, degree: int, steps: int = 1) -> int:
        """The degree in x and z that `expect` makes of this one, if each approximated function is one variable."""
        return int(degree * self._growth**steps)

    def degree_after(self, degree: int) -> int:
        """The highest degree that a witness needs for E p(f), given that of p."""
        plain, count = self.raised(degree), len(self.piece.box)
        if not self.is_curved:
            return plain
        affordable = [top for top in range(0, min(2 * plain + 25, 240), 2) if math.comb(count + top, count) <= 240]
        return max(plain + plain % 2 + 2, *affordable)

    def terms_after(self, degree: int) -> int:
        """About the most terms that `expect` meets, for a polynomial of this degree."""
        noise, total = noise_count(self.sources), len(self._box)
        in_all = max(map(sum, self._monomials), default=0)
        in_rest = max((sum(powers[: total - noise]) for powers in self._monomials), default=0)
        in_noise = max((sum(powers[total - noise :]) for powers in self._monomials), default=0)
        composed = min(
            math.comb(total + degree * in_all, total),
            math.comb(total - noise + degree * in_rest, total - noise) * math.comb(noise + degree * in_noise, noise),
            math.comb(len(self._monomials) + degree, degree),
        )
        # A power of a smooth function has a few times its degree.
        curves = [self.approximations[index].poly.degrees() for index in self._curved]
        return composed + math.prod(1 + 4 * int(sum(degrees)) for degrees in zip(*curves, strict=True))

    def images(self) -> list[tuple[tuple[Poly, ...], Box]]:
        """Steps, each with a box of its variables. Every next state is a step's value within its box and the piece."""
        supports = [source.distribution.support() for source in self.sources]
        if math.prod(map(len, supports)) > 16:
            supports = [(hull(boxes),) for boxes in supports]
        # Each approximated variable now stands for its own error.
        rough = {index: near.rough for index, near in self.approximations.items()}
        slack = tuple(Interval(-near.error, near.error) for near in rough.values())
        steps = [step for _, step in self.outcomes]
        if rough:
            xs = steps[0][0].context().gens()
            moved = [x + rough[k].poly if k in rough else x for k, x in enumerate(xs)]
            steps = [
                tuple(composed(f, moved, "The dynamics, with each function put in,") for f in step) for step in steps
            ]
        return [(step, sum(noise, self.piece.box + slack)) for step in steps for noise in itertools.product(*supports)]


@dataclass(frozen=True, eq=False, kw_only=True)
class GeneratorCase(Case):
    """A case of an SDE, where `after` and `expect` give the generator Lp, and `images` the states after a jump."""

    outcomes: Any = field(init=False, repr=False, default=property(no_step))
    # For each outcome of the jumps' noise, its indicator and the SDE's coefficients.
    parts: tuple[tuple[Poly, Coefficients[Poly]], ...]

    of_one: ClassVar[int] = 0

    @cached_property
    def vectors(self) -> list[Vector]:
        return [vector for _, coefficients in self.parts for vector in vectors_of(coefficients)]

    @property
    def rates(self) -> list[Poly]:
        return [rate for rate, _ in self.parts[0][1].jumps]

    def transformed(self, linear: Callable[[Vector], Vector]) -> Case:
        return replace(self, parts=tuple((indicator, transformed(own, linear)) for indicator, own in self.parts))

    def after(self, poly: Poly) -> Poly:
        return sum(indicator * generator(coefficients, poly) for indicator, coefficients in self.parts)

    @cached_property
    def _jumps(self) -> Case:
        steps = tuple((indicator, after) for indicator, own in self.parts for _, after in own.jumps)
        return Case(self.piece, steps, self.approximations, self.sources)

    @cached_property
    def _degrees(self) -> tuple[int, int]:
        """What the drift and the diffusion add to a degree, and that of the rates."""
        drift, diffusion, _ = self.parts[0][1]
        groups = drift, [entry for row in diffusion for _, entry in row], self.rates
        b, sigma, rates = (self._degree(powers for poly in some for powers in terms_of(poly)) for some in groups)
        return max(b - 1, 2 * sigma - 2, 0), rates

    def raised(self, degree: int, steps: int = 1) -> int:
        added, rates = self._degrees
        return max(degree + added, max(degree, self._jumps.raised(degree)) + rates) if steps else degree

    def terms_after(self, degree: int) -> int:
        plain = math.comb(len(self.piece.box) + self.raised(degree), len(self.piece.box))
        return plain + (self._jumps.terms_after(degree) if self.rates else 0)

    def images(self) -> list[tuple[tuple[Poly, ...], Box]]:
        return self._jumps.images() if self.rates else []


def _in_its_time(case: Case, dynamics: Dynamics) -> Case:
    """Cases are split alike in both kinds of time, with the `polys` of an SDE standing where a step does."""
    if not isinstance(dynamics, DifferentialEquation):
        return case
    parts = tuple((indicator, dynamics.coefficients.filled(polys)) for indicator, polys in case.outcomes)
    return GeneratorCase(case.piece, case.approximations, case.sources, parts=parts)


@lru_cache(maxsize=1024)
def cases_on(game: Game, piece: Piece, adversary: Adversary = ()) -> tuple[Case, ...]:
    """Cases that cover a piece of the states. With no adversary, they cover every disturbance too."""
    dynamics, program = game.dynamics, unrolled(game.dynamics)
    refuse_inputs(dynamics)
    if dynamics.is_polynomial:
        return (_in_its_time(Case(piece, program.outcomes, {}, dynamics.sources), dynamics),)
    # Splitting shows that the other terms are defined.
    require_defined(game, program.cancelled | cancelled_terms(dynamics))
    count = len(dynamics.names) + len(program.terms)
    guarded = tuple(
        tuple((map_polynomials(guard, lambda g: g.project_to_context(ring(count))), value) for guard, value in policy)
        for policy in adversary
    )
    # The error of an approximation can be borne only where a barrier is bounded.
    smooth = all(piece.box[index].bounded for index in game.relevant_states)
    parts = Splitter(dynamics, program.terms, guarded, smooth).settle(
        Part(count, (piece_set(piece, count),)), [f for _, step in program.outcomes for f in step]
    )
    cases = (_case(game, part, found, program.outcomes) for part in parts for found in part.pieces)
    found = tuple(itertools.islice(cases, MAX_CASES + 1))
    if len(found) > MAX_CASES:
        raise ModelError(
            f"The dynamics split into more than {MAX_CASES} cases, each of which costs a sum of squares. "
            "Use fewer branches or values of disturbances, or certify_on_grid."
        )
    return tuple(_in_its_time(case, dynamics) for case in found)


def refuse_inputs(dynamics: Dynamics) -> None:
    if dynamics.inputs:
        raise ModelError(
            f"The system still has the inputs {', '.join(u.name for u in dynamics.inputs)}. Close the loop "
            "with system.with_controller({u: law}), or have synthesize find a controller."
        )


def _case(game: Game, part: Part, piece: Piece, outcomes: Sequence[tuple[Poly, tuple[Poly, ...]]]) -> Case:
    """The case with only the variables that it needs."""
    heed()
    dynamics = game.dynamics
    own = [*range(dynamics.count), *part.free]
    noise = range(dynamics.count + len(dynamics.disturbances), len(dynamics.names))
    order = [*own, *part.approximations, *noise]

    def moved(poly: Poly, count: int) -> Poly:
        new = dict(zip(order, ring(count).gens(), strict=False))
        return poly.compose(*(new.get(index, ring(count).constant(0)) for index in range(part.count)), ctx=ring(count))

    return Case(
        Piece(
            tuple(piece.box[index] for index in own),
            tuple(moved(g, len(own)) for g in piece.inequalities),
            tuple(moved(h, len(own)) for h in piece.equalities),
        ),
        tuple(
            (moved(indicator, len(order)), tuple(moved(part.value(f), len(order)) for f in step))
            for indicator, step in outcomes
        ),
        {
            place: Approximation(moved(near.poly, len(order)), near.error, tuple(near.box[k] for k in order))
            for place, near in enumerate(part.approximations.values(), len(own))
        },
        dynamics.sources,
    )


def case_everywhere(game: Game) -> Case:
    """The one case that serves all of space, as an expectation inside another needs."""
    dynamics = game.dynamics
    if dynamics.disturbances or len(game.moves) > 1 or not all(isinstance(term, Constant) for term in dynamics.terms):
        raise ModelError(
            "The template has expect inside expect, or in its bound. That needs polynomial dynamics with no "
            "disturbance, and one location. Give the inner expectation an unknown polynomial of its own."
        )
    (case,) = cases_on(game, _everywhere(dynamics.count))
    return case


@lru_cache(maxsize=64)
def _everywhere(count: int) -> Piece:
    return Piece((Interval(),) * count)


def expect_ahead(game: Game, case: Case, poly: Poly, steps: int) -> tuple[Poly, Poly]:
    """As `Case.expect`, for a number of steps. Expectation keeps m − e ≤ p ≤ m + e."""
    if steps == 1:
        return case.expect(poly)
    mean, error = expect_ahead(game, case_everywhere(game), poly, steps - 1)
    mean, fresh = case.expect(mean)
    return mean, fresh + sum(case.expect(error))
