"""A proof as JSON data, version 1, and back. docs/proofs.md describes the format.

Reading accepts only what writing can produce, and builds objects from numbers and names alone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import sympy as sp
from flint import fmpq

from .._errors import ModelError
from .._exact.numbers import from_text, positive_integer, to_text
from .._exact.polynomials import Poly, Powers, from_terms, terms_of, to_sympy
from .._exact.sets import AllOf, AnyOf, Atom, Set
from .._model.expectation import noise_symbols
from .._model.expressions import MAX_DEGREE, MAX_TERMS
from .._model.noise import law_from_data
from .._model.specs import ReachAvoid, Safety, Specification, exact_model, read_state_set
from .._model.system import System
from .._templates.registry import find_template
from .._templates.statement import Question, derive
from .proof import Proof, SumOfSquares, Witness

T = TypeVar("T")

_KEYS = "bound side assumptions specification template options degree domain scalars polynomials witnesses"


def encode(proof: Proof, assumptions: Sequence[str]) -> dict[str, Any]:
    question, model = proof.question, proof.question.model
    dynamics = model.dynamics
    names = _distinct([symbol.name for symbol in (*dynamics.states, *noise_symbols(dynamics.sources))])
    states, noise = names[: dynamics.count], iter(names[dynamics.count :])
    orders = _moments_needed(proof)
    sets = {"initial": model.initial, "safe": model.safe} | ({"target": model.target} if model.target else {})
    return {
        "bound": to_text(proof.bound),
        "side": question.side,
        "assumptions": list(assumptions),
        "specification": {
            "kind": "safety" if model.event_is_failure else "reach-avoid",
            "horizon": model.horizon,
            "states": states,
            "noise": [
                {"symbols": [next(noise) for _ in s.symbols], "law": s.law.to_data(max(orders[w] for w in s.symbols))}
                for s in dynamics.sources
            ],
            "dynamics": [_write_polynomial(f, names) for f in dynamics.step],
            **{name: _write_set(tree, states) for name, tree in sets.items()},
        },
        "template": question.template.name,
        "options": {name: to_text(value) for name, value in question.options.items()},
        "degree": question.degree,
        "domain": _write_set(question.domain, states),
        "scalars": {name: to_text(value) for name, value in proof.scalars.items()},
        "polynomials": [{"name": name, "terms": _write_polynomial(p, states)} for name, p in proof.polynomials.items()],
        "witnesses": [_write_witness(witness, states) for witness in proof.witnesses],
    }


def _distinct(names: list[str]) -> list[str]:
    """Noise may share its name with a state, but the file tells variables apart by name."""
    taken: list[str] = []
    for name in names:
        while name in taken:
            name += "'"
        taken.append(name)
    return taken


def _moments_needed(proof: Proof) -> dict[sp.Symbol, int]:
    """The highest power of each noise symbol that the check meets. A law may have no moment beyond it."""
    dynamics = proof.question.model.dynamics
    conditions = derive(proof.question, math.inf).conditions if proof.polynomials else ()
    orders = dict.fromkeys(noise_symbols(dynamics.sources), 0)
    for name, steps in {term for condition in conditions for term in condition.form.terms if term.steps}:
        poly = proof.polynomials[name]
        for step in range(steps):
            poly = dynamics.expect(poly) if step else poly
            degrees = poly.compose(*dynamics.step).degrees()[dynamics.count :]
            orders = {w: max(order, int(k)) for (w, order), k in zip(orders.items(), degrees, strict=True)}
    return orders


def _write_polynomial(poly: Poly, names: Sequence[str]) -> list[Any]:
    return [
        [to_text(coefficient), {name: k for name, k in zip(names, powers, strict=True) if k}]
        for powers, coefficient in terms_of(poly).items()
    ]


def _write_set(tree: Set, names: Sequence[str]) -> dict[str, Any]:
    if isinstance(tree, Atom):
        return {f"{tree.relation} 0": _write_polynomial(tree.poly, names)}
    return {"all" if isinstance(tree, AllOf) else "any": [_write_set(part, names) for part in tree.parts]}


def _write_witness(witness: Witness, names: Sequence[str]) -> dict[str, Any]:
    sums = []
    for part in witness.sums:
        tables = [terms_of(q) for _, q in part.squares]
        monomials = sorted(set().union(*tables), key=lambda powers: (sum(powers), powers))
        squares = [
            [str(weight), " ".join(str(table.get(m, 0)) for m in monomials)]
            for (weight, _), table in zip(part.squares, tables, strict=True)
        ]
        sums.append({"factor": _write_polynomial(part.factor, names), "monomials": monomials, "squares": squares})
    return {
        "condition": witness.condition,
        "frame": [[to_text(centre), to_text(radius)] for centre, radius in witness.frame],
        "sums": sums,
        "multiples": [[_write_polynomial(p, names) for p in pair] for pair in witness.multiples],
    }


def decode(data: dict[str, Any]) -> tuple[Specification, Proof, tuple[str, ...]]:
    """The specification, the unchecked proof and the stated assumptions. Raises a `ModelError` on bad data."""
    _refuse_other_keys(data, _KEYS)
    spec = _read_specification(_field(data, "specification", dict))
    model = exact_model(spec)
    states = [x.name for x in model.dynamics.states]
    side = _field(data, "side", str)
    question = Question(
        model,
        find_template(_field(data, "template", str), model, side),
        side,
        _read_numbers(_field(data, "options", dict)),
        read_state_set(_read_set(_field(data, "domain", dict), states), model.dynamics, "The domain", []),
        positive_integer(_field(data, "degree", int), "degree"),
    )
    entries = _records(data, "polynomials", "name terms")
    polynomials = {_field(e, "name", str): _read_polynomial(_field(e, "terms", list), states) for e in entries}
    if len(polynomials) != len(entries):
        raise ModelError("Two polynomials have the same name.")
    proof = Proof(
        question,
        from_text(_field(data, "bound", str), "The bound"),
        polynomials,
        _read_numbers(_field(data, "scalars", dict)),
        tuple(
            _read_witness(witness, states) for witness in _records(data, "witnesses", "condition frame sums multiples")
        ),
    )
    return spec, proof, tuple(_items(data, "assumptions", str))


def _field(data: dict[str, Any], key: str, kind: type[T]) -> T:
    if key not in data:
        raise ModelError(f"The field {key!r} is missing.")
    return _typed(data[key], kind, f"The field {key!r}")


def _refuse_other_keys(data: dict[str, Any], keys: str) -> None:
    """A reader of the file would take such a field for part of what is proven."""
    for key in sorted(set(data) - set(keys.split())):
        raise ModelError(f"The field {key!r:.60} is not part of the format.")


def _typed(value: Any, kind: type[T], what: str) -> T:
    if type(value) is not kind:
        raise ModelError(f"{what} should be of type {kind.__name__}, but is {value!r:.60}.")
    return value


def _items(data: dict[str, Any], key: str, kind: type[T]) -> list[T]:
    return [_typed(item, kind, f"An entry of {key!r}") for item in _field(data, key, list)]


def _records(data: dict[str, Any], key: str, keys: str) -> list[dict[str, Any]]:
    records = _items(data, key, dict)
    for record in records:
        _refuse_other_keys(record, keys)
    return records


def _pair(value: Any, what: str) -> list[Any]:
    if len(_typed(value, list, what)) != 2:
        raise ModelError(f"{what} should be a pair, but is {value!r:.60}.")
    return list(value)


def _read_numbers(data: dict[str, Any]) -> dict[str, fmpq]:
    return {name: from_text(text, f"The value of {name!r}") for name, text in data.items()}


def _read_specification(data: dict[str, Any]) -> Specification:
    _refuse_other_keys(data, "kind horizon states noise dynamics initial safe target")
    kind, states = _field(data, "kind", str), _items(data, "states", str)
    if kind not in ("safety", "reach-avoid") or (kind == "safety" and "target" in data):
        raise ModelError(f"The kind is {kind!r:.60}. It should be 'reach-avoid', or 'safety' with no target.")
    sources = [(_items(s, "symbols", str), _field(s, "law", dict)) for s in _records(data, "noise", "symbols law")]
    names = [*states, *(name for symbols, _ in sources for name in symbols)]
    if not states or len(set(names)) != len(names):
        raise ModelError("There must be a state, and no two states or noise symbols may share a name.")
    system = System(
        [sp.Symbol(name) for name in states],
        [
            to_sympy(_read_polynomial(f, names), [sp.Symbol(name) for name in names])
            for f in _items(data, "dynamics", list)
        ],
        {tuple(map(sp.Symbol, symbols)): law_from_data(law) for symbols, law in sources},
    )
    initial, safe = (_read_set(_field(data, key, dict), states) for key in ("initial", "safe"))
    horizon = _field(data, "horizon", int)
    if kind == "safety":
        return Safety(system, initial=initial, safe=safe, horizon=horizon)
    target = _read_set(_field(data, "target", dict), states)
    return ReachAvoid(system, initial=initial, safe=safe, target=target, horizon=horizon)


def _read_powers(powers: Sequence[Any], count: int) -> Powers:
    if len(powers) != count or any(type(k) is not int or k < 0 for k in powers):
        raise ModelError(f"The exponents {powers!r:.60} should be {count} whole numbers.")
    if sum(powers) > MAX_DEGREE or math.prod(k + 1 for k in powers) > MAX_TERMS:
        raise ModelError(f"The exponents {powers!r:.60} are too large.")
    return tuple(powers)


def _read_polynomial(data: Any, names: Sequence[str]) -> Poly:
    terms = {}
    for term in _typed(data, list, "A polynomial"):
        coefficient, powers = _pair(term, "A term")
        if not set(_typed(powers, dict, "A monomial")) <= set(names):
            raise ModelError(f"The monomial {powers!r:.60} names a variable that does not belong there.")
        terms[_read_powers([powers.get(name, 0) for name in names], len(names))] = from_text(
            coefficient, "A coefficient"
        )
    if len(terms) != len(data):
        raise ModelError("A polynomial has the same monomial twice.")
    return from_terms(len(names), terms)


def _read_set(data: dict[str, Any], names: Sequence[str]) -> Set:
    match list(data):
        case ["all" | "any" as key]:
            parts = tuple(_read_set(part, names) for part in _items(data, key, dict))
            return AllOf(parts) if key == "all" else AnyOf(parts)
        case [">= 0" | "> 0" | "== 0" as key]:
            return Atom(_read_polynomial(data[key], names), ">=" if key == ">= 0" else ">" if key == "> 0" else "==")
    raise ModelError(f"A set should have one key, 'all', 'any', '>= 0', '> 0' or '== 0', not {list(data)!r:.60}.")


def _read_witness(data: dict[str, Any], names: Sequence[str]) -> Witness:
    sums = []
    for part in _records(data, "sums", "factor monomials squares"):
        monomials = [_read_powers(powers, len(names)) for powers in _items(part, "monomials", list)]
        squares = []
        for weight, row in (_pair(square, "A square") for square in _field(part, "squares", list)):
            entries = _typed(row, str, "A square's coefficients").split()
            if not len(entries) == len(monomials) == len(set(monomials)):
                raise ModelError("A square should have one coefficient for each of its distinct monomials.")
            terms = {
                m: from_text(entry, "A coefficient")
                for m, entry in zip(monomials, entries, strict=True)
                if entry != "0"
            }
            squares.append((from_text(weight, "A weight"), from_terms(len(names), terms)))
        sums.append(SumOfSquares(_read_polynomial(_field(part, "factor", list), names), tuple(squares)))
    frame = [_pair(pair, "A frame") for pair in _field(data, "frame", list)]
    multiples = [_pair(pair, "A multiple") for pair in _field(data, "multiples", list)]
    return Witness(
        _field(data, "condition", str),
        tuple((from_text(centre, "A centre"), from_text(radius, "A radius")) for centre, radius in frame),
        tuple(sums),
        tuple((_read_polynomial(h, names), _read_polynomial(multiplier, names)) for h, multiplier in multiples),
    )
