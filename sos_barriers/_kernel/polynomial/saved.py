"""A polynomial proof from JSON data. docs/files.md describes the format."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..._errors import ModelError
from ..exact.indexed import IndexedTuple
from ..exact.numbers import from_text, positive_integer
from ..exact.pieces import widened
from ..exact.polynomials import from_terms
from ..exact.sets import Set
from ..game.splitting import Adversary
from ..model.limits import within_limits
from ..model.model import Model
from ..saved.fields import (
    Heading,
    distinct,
    field,
    items,
    pair,
    read_interval,
    read_numbers,
    read_polynomial,
    read_powers,
    read_set,
    records,
    refuse_other_keys,
    typed,
)
from .barrier import PolynomialBarrier
from .feedback import read_feedback
from .proof import Proof, SumOfSquares, Witness
from .templates.question import Question
from .templates.registry import find_template


def with_extras(states: Sequence[str], count: int) -> list[str]:
    """Names for the variables of a case: the states, and then its extra ones. With groups, all are numbered."""
    return distinct([*states, *(f"z{k + 1}" for k in range(count - len(states)))])


def _read_witnesses(data: dict[str, Any], states: Sequence[str]) -> tuple[Witness, ...]:
    witnesses: list[Witness] = []
    for entry in records(data, "witnesses", f"condition frame sums multiples {'' if states else 'as'}"):
        if "as" not in entry:
            witnesses.append(_read_witness(entry, states))
        elif len(entry) == 2 and field(entry, "as", int) in range(len(witnesses)):
            witnesses.append(replace(witnesses[entry["as"]], condition=field(entry, "condition", str)))
        else:
            raise ModelError('A witness with "as" should have only its condition and the number of an earlier one.')
    return tuple(witnesses)


def read_polynomial_barrier(data: dict[str, Any], heading: Heading) -> PolynomialBarrier:
    refuse_other_keys(
        data, "bound law template options degree domain adversary steps groups scalars polynomials witnesses"
    )
    feedback = read_feedback(field(data, "law", list), heading.model, heading.side) if "law" in data else None
    # Version 3 kept the rules of version 2.
    proof = _read_proof(data, feedback.closed if feedback else heading.model, heading.side, min(heading.version, 2))
    if heading.version < 3 and not proof.question.may_grow:
        raise ModelError(f"A spline in time is not part of version {heading.version}.")
    return PolynomialBarrier(proof, feedback, heading.max_size)


def _read_proof(data: dict[str, Any], model: Model, side: str, version: int) -> Proof:
    """The proof, not yet checked."""
    states = IndexedTuple(model.dynamics.states)
    question = Question(
        model,
        find_template(field(data, "template", str), model, side),
        side,
        read_numbers(field(data, "options", dict)),
        _read_exact_set(field(data, "domain", dict), states, "The domain"),
        positive_integer(field(data, "degree", int), "degree"),
        _read_adversary(items(data, "adversary", list), model) if "adversary" in data else (),
        positive_integer(field(data, "steps", int), "steps") if "steps" in data else None,
        tuple(_read_states(group, states) for group in items(data, "groups", list)) if "groups" in data else (),
    )
    entries = records(data, "polynomials", "name states terms" if question.groups else "name terms")
    scopes = {field(e, "name", str): _read_states(field(e, "states", list), states) for e in entries if question.groups}
    polynomials = {
        field(e, "name", str): read_polynomial(field(e, "terms", list), e.get("states", states)) for e in entries
    }
    if len(polynomials) != len(entries):
        raise ModelError("Two polynomials have the same name.")
    return Proof(
        question,
        from_text(field(data, "bound", str), "The bound"),
        polynomials,
        read_numbers(field(data, "scalars", dict)),
        _read_witnesses(data, [] if question.groups else states),
        version,
        scopes,
    )


def _read_exact_set(data: dict[str, Any], states: Sequence[str], what: str) -> Set:
    """A set that is only the proof's choice, and so may be widened where it has a rounded coefficient."""
    return widened(within_limits(read_set(data, states), what), len(states))


def _read_states(names: list[Any], states: IndexedTuple) -> tuple[int, ...]:
    if not names or not all(type(name) is str and name in states for name in names) or len(set(names)) < len(names):
        raise ModelError(f"{names!r:.60} should list some of the states, and none twice.")
    return tuple(states.places[name] for name in names)


def _read_adversary(policies: list[list[Any]], model: Model) -> Adversary:
    states = list(model.dynamics.states)

    def branch(guard: Any, value: Any) -> Any:
        return _read_exact_set(typed(guard, dict, "A guard"), states, "A guard"), read_interval(value)

    return tuple(tuple(branch(*pair(entry, "A branch")) for entry in policy) for policy in policies)


def _read_witness(data: dict[str, Any], states: Sequence[str]) -> Witness:
    names = with_extras(states, len(field(data, "frame", list)))
    sums = []
    for part in records(data, "sums", "factor monomials squares"):
        monomials = [read_powers(powers, len(names)) for powers in items(part, "monomials", list)]
        squares = []
        for weight, row in (pair(square, "A square") for square in field(part, "squares", list)):
            entries = typed(row, str, "A square's coefficients").split()
            if not len(entries) == len(monomials) == len(set(monomials)):
                raise ModelError("A square should have one coefficient for each of its distinct monomials.")
            terms = {
                m: from_text(entry, "A coefficient")
                for m, entry in zip(monomials, entries, strict=True)
                if entry != "0"
            }
            squares.append((from_text(weight, "A weight"), from_terms(len(names), terms)))
        sums.append(SumOfSquares(read_polynomial(field(part, "factor", list), names), tuple(squares)))
    frame = [pair(ends, "A frame") for ends in field(data, "frame", list)]
    multiples = [pair(ends, "A multiple") for ends in field(data, "multiples", list)]
    return Witness(
        field(data, "condition", str),
        tuple((from_text(centre, "A centre"), from_text(radius, "A radius")) for centre, radius in frame),
        tuple(sums),
        tuple((read_polynomial(h, names), read_polynomial(multiplier, names)) for h, multiplier in multiples),
    )
