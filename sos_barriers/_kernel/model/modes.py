"""Modes: states that take only a few rational values. A model lists them, and `check_modes` proves the list.

The proof is by induction. Each initial state has listed values, and from listed values at which a run may go on,
every next value is listed, whatever the other states, the inputs, the disturbances and the noise are.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from typing import TypeAlias

from flint import fmpq

from ..._errors import ModelError
from ..exact.intervals import Interval
from ..exact.pieces import decompose
from ..exact.polynomials import Poly, constant_term, gathered, variables_of
from ..exact.rounding import decide
from ..exact.sets import AllOf, Set, atoms_of, complement, map_polynomials
from .model import Model
from .visitors import CaseSplitter

# The values of some states, by their indices.
Values: TypeAlias = Mapping[int, Collection[fmpq]]

# The most combinations of values, and the most branches for each, that are followed.
_MAX_COMBINATIONS, _MAX_BRANCHES = 4096, 256


def check_modes(model: Model) -> None:
    """Raises a `ModelError` unless each mode is shown to keep to its values, up to the time at which a run stops."""
    listed = {k: {side.lo for side in limits.enclosures} for k, limits in model.modes}
    for k, limits in model.modes:
        is_list = limits.finite and all(side.lo == side.hi for side in limits.enclosures)
        found = first_values(model, k), next_values(model, k, listed)
        if not (is_list and all(values is not None and values <= listed[k] for values in found)):
            raise ModelError(f"The state {limits.name} cannot be shown to keep to the values that are listed for it.")


def first_values(model: Model, k: int) -> set[fmpq] | None:
    """All values of state k at time 0, or None if they are not evidently few."""
    is_map = not model.has_initial and model.kind != "temporal"
    sides = {piece.box[k] for piece in (model.safe_pieces if is_map else model.initial_pieces)}
    return {side.lo for side in sides} if all(side.lo == side.hi for side in sides) else None


def next_values(model: Model, k: int, listed: Values) -> set[fmpq] | None:
    """All next values of state k where a run goes on and the `listed` states have their values, or None if unknown."""
    dynamics, found = model.dynamics, set[fmpq]()
    if (polys := dynamics.successors(k)) is None:
        return None
    reads = set().union(*map(dynamics.reads, polys))
    values = {j: dynamics.finite_values[j] for j in reads & dynamics.finite_values.keys()}
    values |= {j: [x for x in listed[j] if _may_go_on(model, j, x)] for j in reads & listed.keys()}
    if math.prod(map(len, values.values())) > _MAX_COMBINATIONS:
        return None
    for poly, combination in itertools.product(polys, itertools.product(*values.values())):
        known = dict(zip(values, combination, strict=True))
        for count, value in enumerate(_branches(model, poly.subs(known), AllOf(), known)):
            if count > _MAX_BRANCHES or (value is not None and not value.is_constant()):
                return None
            found.update(() if value is None else [constant_term(value)])
    return found


def _may_go_on(model: Model, k: int, value: fmpq) -> bool:
    box = tuple(Interval(value, value) if j == k else Interval() for j in range(model.dynamics.count))
    return model.kind == "temporal" or decide(model.safe, box) is not False


def _branches(model: Model, poly: Poly, where: Set, known: dict[int, fmpq]) -> Iterator[Poly | None]:
    """The polynomial on each branch of its choices and maxima, or None for a branch that is never taken.

    `where` is the condition of the branches taken so far. A term in it counts as a free variable, unless the `known`
    variables fix it. The last term goes first, since a term names only earlier ones.
    """
    dynamics, first, gens = model.dynamics, len(model.dynamics.names), poly.context().gens()
    tested = sorted({j for atom in atoms_of(where) for j in variables_of(atom.poly)})
    fixed = (j for j in tested if j >= first and all(i >= first or i in known for i in dynamics.reads(gens[j])))
    branching = [j for j in (*variables_of(poly), *fixed) if j >= first and dynamics.terms[j - first].candidates]
    if _is_empty(where, tested or [0]):
        yield None
    elif not branching:
        yield poly
    else:
        last, failed = max(branching), list[Set]()
        term = dynamics.terms[last - first].mapped(lambda p: p.subs(known))
        for guard, value in term.cases(CaseSplitter(constant=_no_cases, branches=iter, function=_no_cases)):
            images = [*gens[:last], value, *gens[last + 1 :]]
            taken = map_polynomials(AllOf((where, *failed, guard)), lambda p, images=images: p.compose(*images))  # type: ignore[misc]
            yield from _branches(model, poly.compose(*images), taken, known)
            failed.append(complement(guard))


def _no_cases(_: object) -> Iterator[None]:
    raise AssertionError("Only a term with candidates is split.")


def _is_empty(tree: Set, variables: list[int]) -> bool:
    try:
        return not decompose(map_polynomials(tree, lambda poly: gathered(poly, variables)), len(variables))
    except ModelError:  # It has too many pieces to tell.
        return False
