"""A polynomial proof as JSON data. docs/files.md describes the format."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import sympy as sp

from .._kernel.exact.numbers import to_text
from .._kernel.exact.polynomials import scattered, terms_of
from .._kernel.game.cases import case_everywhere, expect_ahead
from .._kernel.polynomial.feedback import Feedback
from .._kernel.polynomial.proof import Proof, Witness
from .._kernel.polynomial.saved import with_extras
from .._kernel.polynomial.templates.statement import derive
from .._saving.fields import write_interval, write_polynomial, write_set


def write_polynomial_proof(proof: Proof) -> dict[str, Any]:
    question = proof.question
    states = list(question.model.dynamics.states)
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
            laws = [source.distribution for source in condition.case.sources for _ in source.names]
            for q in (p, *inner):
                degrees = (case_everywhere(game) if inner else condition.case).after(q).degrees()
                for law, order in zip(reversed(laws), reversed(degrees), strict=False):
                    orders[law] = max(orders.get(law, 0), int(order))
    return {index: orders.get(source.distribution, 0) for index, source in enumerate(proof.question.model.sources)}


def _write_witnesses(witnesses: Sequence[Witness], states: Sequence[str]) -> list[dict[str, Any]]:
    """Groups that are alike share a witness, which is written once. Those have no states of their own."""
    entries, first = [], dict[tuple[object, ...], int]()
    for number, witness in enumerate(witnesses):
        same = number if states else first.setdefault((id(witness.sums), id(witness.multiples), witness.frame), number)
        names = with_extras(states, len(witness.frame))
        entries.append(
            _write_witness(witness, names) if same == number else {"condition": witness.condition, "as": same}
        )
    return entries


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


def write_feedback(feedback: Feedback) -> list[Any]:
    """A polynomial for each input, in order."""
    states = list(feedback.model.dynamics.states)
    return [write_polynomial(law, states) for law in feedback.laws]
