"""A polynomial proof as JSON data, and back. docs/files.md describes the format."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from .._errors import ModelError
from .._exact.numbered import Numbered
from .._exact.numbers import from_text, positive_integer, to_text
from .._exact.polynomials import from_terms, scattered, terms_of
from .._game.cases import case_everywhere, expect_ahead
from .._game.domain import read_exact_set
from .._game.splitting import Adversary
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
NEWER_KEYS = "adversary steps groups"


def write_polynomial_proof(proof: Proof) -> dict[str, Any]:
    question = proof.question
    states = [x.name for x in question.model.dynamics.states]
    adversary = [
        [[write_set(guard, states), write_interval(value)] for guard, value in law] for law in question.adversary
    ]

    def polynomial(name: str) -> dict[str, Any]:
        own = {"states": [states[index] for index in proof.scopes[name]]} if proof.scopes else {}
        return {"name": name, **own, "terms": write_polynomial(proof.polynomials[name], own.get("states", states))}

    return {
        "bound": to_text(proof.bound),
        "template": question.template.name,
        "options": {name: to_text(value) for name, value in question.options.items()},
        "degree": question.degree,
        "domain": write_set(question.domain, states),
        **({"adversary": adversary} if adversary else {}),
        **({"groups": [[states[index] for index in group] for group in question.groups]} if question.groups else {}),
        **({"steps": question.steps} if question.steps else {}),
        "scalars": {name: to_text(value) for name, value in proof.scalars.items()},
        "polynomials": list(map(polynomial, proof.polynomials)),
        "witnesses": _write_witnesses(proof.witnesses, [] if question.groups else states),
    }


def _with_extras(states: Sequence[str], count: int) -> list[str]:
    """Names for the variables of a case: the states, and then its extra ones. With groups, all are numbered."""
    return distinct([*states, *(f"z{k + 1}" for k in range(count - len(states)))])


def moments_needed(proof: Proof) -> dict[sp.Symbol, int]:
    """The highest power of each noise symbol that the check meets. A law may have no moment beyond it."""
    game, orders = proof.question.game, dict[object, int]()
    for condition in derive(proof.question, math.inf).conditions if proof.polynomials else ():
        for term in (term for term in condition.form.terms if term.steps):
            assert condition.case
            p = proof.polynomials[term.name]
            p = scattered(p, term.places, term.among) if term.places else p
            inner = [q for k in range(1, term.steps) for q in expect_ahead(game, case_everywhere(game), p, k)]
            # Groups that are alike share one case, whose noise stands for all that has the same law.
            laws = [source.law for source in condition.case.sources for _ in source.symbols]
            for q in (p, *inner):
                degrees = (case_everywhere(game) if inner else condition.case).after(q).degrees()
                for law, order in zip(reversed(laws), reversed(degrees), strict=False):
                    orders[law] = max(orders.get(law, 0), int(order))
    return {w: orders.get(source.law, 0) for source in game.dynamics.sources for w in source.symbols}


def _write_witnesses(witnesses: Sequence[Witness], states: Sequence[str]) -> list[dict[str, Any]]:
    """Groups that are alike share a witness, which is written once. Those have no states of their own."""
    entries, first = [], dict[tuple[object, ...], int]()
    for number, witness in enumerate(witnesses):
        same = number if states else first.setdefault((id(witness.sums), id(witness.multiples), witness.frame), number)
        names = _with_extras(states, len(witness.frame))
        entries.append(
            _write_witness(witness, names) if same == number else {"condition": witness.condition, "as": same}
        )
    return entries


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
    states = Numbered(x.name for x in model.dynamics.states)
    question = Question(
        model,
        find_template(field(data, "template", str), model, side),
        side,
        read_numbers(field(data, "options", dict)),
        read_exact_set(read_set(field(data, "domain", dict), states), model, "The domain"),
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


def _read_states(names: list[Any], states: Numbered) -> tuple[int, ...]:
    if not names or not all(type(name) is str and name in states for name in names) or len(set(names)) < len(names):
        raise ModelError(f"{names!r:.60} should list some of the states, and none twice.")
    return tuple(states.places[name] for name in names)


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
