"""Noise inside a function or a guard. It must have few values, and each gets its own copy of the terms that read it.

A case fixes its extra variables and its branches before the noise is drawn, so nothing else would be sound.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

from flint import fmpq

from ..._errors import ModelError
from ..exact.polynomials import Picklable, Poly, ring
from ..model.dynamics import Dynamics
from ..model.expectation import Source
from ..model.hazards import named_by
from ..model.terms import Term

_MAX_OUTCOMES = 64


@dataclass(frozen=True, eq=False)
class Unrolled(Picklable):
    """g(f) = Σ indicator·g(step) over the outcomes, for any g. No function or guard among the terms reads noise.

    Each indicator is a polynomial in the noise that is 1 on its outcome and 0 on the others. The variables are the
    dynamics' own and then these terms. `cancelled` are the dynamics' terms that an outcome makes vanish, as w = 0 does
    in w·log(x + w). They must still be defined.
    """

    terms: tuple[Term, ...]
    outcomes: tuple[tuple[Poly, tuple[Poly, ...]], ...]
    cancelled: frozenset[int] = frozenset()


@lru_cache(maxsize=64)
def unrolled(dynamics: Dynamics) -> Unrolled:
    inside = set().union(*(dynamics.reads(poly) for term in dynamics.terms for poly in term.parts[0]))
    used = [number for number, own in enumerate(dynamics.source_indices) if not inside.isdisjoint(own)]
    sources = [dynamics.sources[number] for number in used]
    if not sources:
        return Unrolled(dynamics.terms, ((dynamics.polys[0] ** 0, dynamics.polys),))
    noise = [w for number in used for w in dynamics.source_indices[number]]
    atoms = [_atoms(source) for source in sources]
    if math.prod(map(len, atoms)) > _MAX_OUTCOMES:
        raise _needs_grid(", ".join(source.name for source in sources))
    outcomes = [dict(zip(noise, sum(rows, ()), strict=True)) for rows in itertools.product(*atoms)]
    old = dynamics.polys[0].context().gens()
    copied = [index for index in range(len(dynamics.names), len(old)) if dynamics.reads(old[index]) & set(noise)]
    new = ring(len(old) + len(copied) * len(outcomes))
    terms = [term.mapped(lambda p: p.project_to_context(new)) for term in dynamics.terms]
    steps, cancelled = [], set[int]()
    polys = [*dynamics.polys, *(poly for term in dynamics.terms for poly in term.polys)]
    for outcome in outcomes:
        cancelled.update(*(named_by([poly]) - named_by([poly.subs(outcome)]) for poly in polys))
        images = {index: new.constant(value) for index, value in outcome.items()}
        images |= {index: new.gen(fresh) for fresh, index in enumerate(copied, len(dynamics.names) + len(terms))}
        arguments = [images.get(index, new.gen(index)) for index in range(len(old))]

        def moved(poly: Poly, arguments: list[Poly] = arguments) -> Poly:
            return poly.compose(*arguments, ctx=new)

        terms += [dynamics.terms[index - len(dynamics.names)].mapped(moved) for index in copied]
        indicator = new.constant(1)
        for index, value in outcome.items():
            for other in {row[index] for row in outcomes} - {value}:
                indicator *= (new.gen(index) - other) / (value - other)
        steps.append((indicator, tuple(map(moved, dynamics.polys))))
    return Unrolled(tuple(terms), tuple(steps), frozenset(k for k in cancelled if k >= len(dynamics.names)))


def _atoms(source: Source) -> list[tuple[fmpq, ...]]:
    boxes = source.distribution.support()
    if not all(side.lo == side.hi for box in boxes for side in box):
        raise _needs_grid(source.name)
    return list(dict.fromkeys(tuple(side.lo for side in box) for box in boxes))


def _needs_grid(name: str) -> ModelError:
    return ModelError(
        f"The noise {name} is inside a function or a guard. A polynomial barrier can follow that only for a few "
        "rational values of the noise. Use certify_on_grid or verify, or move the noise outside."
    )
