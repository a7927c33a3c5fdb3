"""A polynomial proof as JSON data, and back. docs/files.md describes the format."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import sympy as sp

from .._errors import ModelError
from .._exact.numbers import from_text, positive_integer, to_text
from .._exact.polynomials import from_terms, terms_of
from .._game.cases import case_everywhere, expect_ahead
from .._game.domain import read_exact_set
from .._game.splitting import Adversary
from .._model.expectation import noise_symbols
from .._model.specs import Model
from .._templates.question import Question
from .._templates.registry import find_template
from .._templates.statement import derive
from .fields import (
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
    typed,
    write_interval,
    write_polynomial,
    write_set,
)
from .proof import Proof, SumOfSquares, Witness

KEYS = "bound template options degree domain scalars polynomials witnesses"
NEWER_KEYS = "adversary steps"


def write_polynomial_proof(proof: Proof) -> dict[str, Any]:
    question = proof.question
    states = [x.name for x in question.model.dynamics.states]
    adversary = [
        [[write_set(guard, states), write_interval(value)] for guard, value in law] for law in question.adversary
    ]
    return {
        "bound": to_text(proof.bound),
        "template": question.template.name,
        "options": {name: to_text(value) for name, value in question.options.items()},
        "degree": question.degree,
        "domain": write_set(question.domain, states),
        **({"adversary": adversary} if adversary else {}),
        **({"steps": question.steps} if question.steps else {}),
        "scalars": {name: to_text(value) for name, value in proof.scalars.items()},
        "polynomials": [{"name": name, "terms": write_polynomial(p, states)} for name, p in proof.polynomials.items()],
        "witnesses": [_write_witness(witness, _with_extras(states, len(witness.frame))) for witness in proof.witnesses],
    }


def _with_extras(states: Sequence[str], count: int) -> list[str]:
    """Names for the variables of a case: the states, and then its extra ones."""
    return distinct([*states, *(f"z{k + 1}" for k in range(count - len(states)))])


def moments_needed(proof: Proof) -> dict[sp.Symbol, int]:
    """The highest power of each noise symbol that the check meets. A law may have no moment beyond it."""
    game = proof.question.game
    noise = noise_symbols(game.dynamics.sources)
    orders = [0] * len(noise)
    for condition in derive(proof.question, math.inf).conditions if proof.polynomials and noise else ():
        for name, steps in (term for term in condition.form.terms if term.steps):
            assert condition.case
            p = proof.polynomials[name]
            inner = [q for k in range(1, steps) for q in expect_ahead(game, case_everywhere(game), p, k)]
            for q in (p, *inner):
                degrees = (case_everywhere(game) if inner else condition.case).after(q).degrees()[-len(noise) :]
                orders = [max(order, int(k)) for order, k in zip(orders, degrees, strict=True)]
    return dict(zip(noise, orders, strict=True))


def _write_witness(witness: Witness, names: Sequence[str]) -> dict[str, Any]:
    sums = []
    for part in witness.sums:
        tables = [terms_of(q) for _, q in part.squares]
        monomials = sorted(set().union(*tables), key=lambda powers: (sum(powers), powers))
        squares = [
            [str(weight), " ".join(str(table.get(m, 0)) for m in monomials)]
            for (weight, _), table in zip(part.squares, tables, strict=True)
        ]
        sums.append({"factor": write_polynomial(part.factor, names), "monomials": monomials, "squares": squares})
    return {
        "condition": witness.condition,
        "frame": [[to_text(centre), to_text(radius)] for centre, radius in witness.frame],
        "sums": sums,
        "multiples": [[write_polynomial(p, names) for p in both] for both in witness.multiples],
    }


def read_polynomial_proof(data: dict[str, Any], model: Model, side: str, version: int) -> Proof:
    """The proof, not yet checked."""
    states = [x.name for x in model.dynamics.states]
    question = Question(
        model,
        find_template(field(data, "template", str), model, side),
        side,
        read_numbers(field(data, "options", dict)),
        read_exact_set(read_set(field(data, "domain", dict), states), model, "The domain"),
        positive_integer(field(data, "degree", int), "degree"),
        _read_adversary(items(data, "adversary", list), model) if "adversary" in data else (),
        positive_integer(field(data, "steps", int), "steps") if "steps" in data else None,
    )
    entries = records(data, "polynomials", "name terms")
    polynomials = {field(e, "name", str): read_polynomial(field(e, "terms", list), states) for e in entries}
    if len(polynomials) != len(entries):
        raise ModelError("Two polynomials have the same name.")
    return Proof(
        question,
        from_text(field(data, "bound", str), "The bound"),
        polynomials,
        read_numbers(field(data, "scalars", dict)),
        tuple(
            _read_witness(witness, states) for witness in records(data, "witnesses", "condition frame sums multiples")
        ),
        version,
    )


def _read_adversary(laws: list[list[Any]], model: Model) -> Adversary:
    states = [x.name for x in model.dynamics.states]

    def branch(guard: Any, value: Any) -> Any:
        tree = read_set(typed(guard, dict, "A guard"), states)
        return read_exact_set(tree, model, "A guard"), read_interval(value)

    return tuple(tuple(branch(*pair(entry, "A branch")) for entry in law) for law in laws)


def _read_witness(data: dict[str, Any], states: Sequence[str]) -> Witness:
    names = _with_extras(states, len(field(data, "frame", list)))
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
