"""A specification as JSON data, and back. docs/files.md describes the format."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy as sp
from flint import fmpq

from ..._errors import ModelError
from ..._model.chosen import Chosen, read_chosen
from ..._model.constants import constant_to_sympy
from ..._model.expressions import to_sympy
from ..._model.formulas import Formula, read_window, sets_of
from ..._model.noise import law_from_data
from ..._model.specs import ReachAvoid, Safety, Specification, Temporal
from ..._model.system import System
from ..._model.terms import FUNCTIONS, terms_to_sympy
from ..exact.intervals import Interval
from ..exact.numbered import Numbered
from ..exact.numbers import from_text
from ..exact.polynomials import Poly, Powers, ring, terms_of
from ..exact.sets import Atom, Set, atoms_of, map_polynomials
from ..model.dynamics import Dynamics
from ..model.expectation import Source
from ..model.limits import refuse_high_degree
from ..model.terms import Call, Choice, Constant, Maximum, Term
from .fields import (
    field,
    items,
    pair,
    read_interval,
    read_polynomial,
    read_set,
    records,
    refuse_other_keys,
    typed,
)
from .notes import model_notes

KINDS: dict[str, tuple[type, tuple[str, ...]]] = {
    "safety": (Safety, ("safe",)),
    "reach-avoid": (ReachAvoid, ("safe", "target")),
    "temporal": (Temporal, ("formula",)),
}
_OPERANDS = {"not": 1, "always": 1, "eventually": 1, "until": 2, "and": None, "or": None}
_MAX_EXPONENT = 1000


def read_specification(data: dict[str, Any], assumptions: Sequence[str]) -> Specification:
    """The specification keeps the assumptions that are about it, for any other proof that is made of it."""
    kind, states = field(data, "kind", str), items(data, "states", str)
    if kind not in KINDS or (kind == "safety" and "target" in data):
        raise ModelError(
            f"The kind is {kind!r:.60}. It should be 'temporal', 'reach-avoid', or 'safety' with no target."
        )
    build, keys = KINDS[kind]
    refuse_other_keys(data, f"kind horizon states inputs disturbances noise terms dynamics initial {' '.join(keys)}")
    dynamics = _read_dynamics(data, states)
    read = _read_formula if kind == "temporal" else read_set
    task = {key: read(field(data, key, dict), states) for key in keys}
    initial = None if data.get("initial", 0) is None else read_set(field(data, "initial", dict), states)
    sets = [tree for part in (initial, *task.values()) if part is not None for tree in sets_of(part)]
    _check_names([atom for tree in sets for atom in atoms_of(tree) if atom.name])
    spec: Specification = build(
        System._of(replace(dynamics, rounded=model_notes(assumptions, dynamics, sets))),
        initial=initial,
        horizon=math.inf if data.get("horizon", 0) is None else field(data, "horizon", int),
        **task,
    )
    return spec


def _check_names(atoms: Sequence[Atom]) -> None:
    """Inequalities with one name decide each other unseen, so their numbers must allow them one boundary."""
    monic: dict[str, dict[Powers, Interval]] = {}
    for atom in atoms:
        assert atom.error is not None
        poly, error = atom.poly, atom.error
        spans = {p: Interval(poly[p] - error[p], poly[p] + error[p]) for p in terms_of(poly) | terms_of(error)}
        lead = spans[max(spans, key=lambda powers: (sum(powers), powers))]
        # The other names are those of exact inequalities.
        if lead.lo <= 0 <= lead.hi or atom.name.startswith("exactly "):
            raise ModelError(f"An inequality cannot have the name {atom.name!r:.60}.")
        own = {powers: span * Interval(1 / lead.hi, 1 / lead.lo) for powers, span in spans.items()}
        known, zero = monic.get(atom.name, own), Interval(fmpq(0), fmpq(0))
        monic[atom.name] = {powers: own.get(powers, zero) & known.get(powers, zero) for powers in own | known}
        if any(span.empty for span in monic[atom.name].values()):
            raise ModelError(f"Two inequalities have the name {atom.name!r:.60}, but not the same boundary.")


def _read_formula(data: dict[str, Any], states: Sequence[str]) -> Any:
    if "operator" not in data:
        return read_set(data, states)
    operator: Any = field(data, "operator", str)
    operands = tuple(_read_formula(part, states) for part in items(data, "of", dict))
    if operator not in _OPERANDS or len(operands) != (_OPERANDS[operator] or max(len(operands), 2)):
        raise ModelError(f"A formula cannot have the operator {operator!r:.60} on {len(operands)} parts.")
    refuse_other_keys(data, "operator of" if operator in ("and", "or", "not") else "operator of within")
    return Formula(operator, operands, *read_window(pair(data.get("within", [0, None]), "A window")))


def _read_dynamics(data: dict[str, Any], states: list[str]) -> Dynamics:
    inputs, disturbances = (
        [_read_chosen(entry, key) for entry in (records(data, key, "name ends values") if key in data else ())]
        for key in ("inputs", "disturbances")
    )
    sources = [
        Source(tuple(map(sp.Symbol, items(entry, "symbols", str))), law_from_data(field(entry, "law", dict)))
        for entry in records(data, "noise", "symbols law")
    ]
    if any(len(source.symbols) != source.law.dimension for source in sources):
        raise ModelError("An entry of the noise does not have one symbol for each of its law's components.")
    xs = tuple(map(sp.Symbol, states))
    symbols = [*xs, *(c.symbol for c in inputs + disturbances), *(w for source in sources for w in source.symbols)]
    entries = items(data, "terms", dict) if "terms" in data else []
    names = Numbered((*(symbol.name for symbol in symbols), *(field(entry, "name", str) for entry in entries)))
    if not states or len(set(names)) != len(names):
        raise ModelError("There must be a state, and no two states or noise symbols may share a name.")
    terms = tuple(_read_term(entry, names[:place], len(names)) for place, entry in enumerate(entries, len(symbols)))
    step = tuple(_read_part(f, names, len(names)) for f in items(data, "dynamics", list))
    if len(step) != len(states):
        raise ModelError(f"There are {len(states)} states but {len(step)} equations in dynamics.")
    try:
        meanings = terms_to_sympy(terms, symbols)
        expressions = tuple(to_sympy(f, meanings) for f in step)
    except TypeError as error:  # SymPy's refusal to compare numbers that are not real.
        raise ModelError(f"A term of the dynamics is not real. {error}") from None
    return Dynamics(xs, tuple(inputs), tuple(disturbances), tuple(sources), terms, step, expressions)


def _read_chosen(entry: dict[str, Any], what: str) -> Chosen:
    if ("ends" in entry) == ("values" in entry):
        raise ModelError(f"An entry of {what!r} should have either 'ends' or 'values'.")
    numbers = [constant_to_sympy(read_interval(e)) for e in field(entry, "ends" if "ends" in entry else "values", list)]
    limits = tuple(numbers) if "ends" in entry else set(numbers)
    return read_chosen({sp.Symbol(field(entry, "name", str)): limits}, what, [])[0]


def _read_part(data: Any, names: Sequence[str], count: int) -> Poly:
    """A polynomial in `count` variables that names only the first of them."""
    poly = read_polynomial(data, names)
    poly = poly if len(names) == count else poly.project_to_context(ring(count))
    refuse_high_degree(poly, "A polynomial of the dynamics")
    return poly


def _read_term(entry: dict[str, Any], earlier: Sequence[str], count: int) -> Term:
    def part(data: Any) -> Poly:
        return _read_part(data, earlier, count)

    def guard(data: Any) -> Set:
        tree = read_set(typed(data, dict, "A guard"), earlier)
        for atom in atoms_of(tree):
            refuse_high_degree(atom.poly, "A guard")
            if atom.error is not None:
                raise ModelError("A guard of the dynamics cannot have an error.")
        return map_polynomials(tree, lambda poly: poly.project_to_context(ring(count)))

    match [key for key in entry if key != "name"]:
        case [function] if function in FUNCTIONS:
            return Call(function, part(entry[function]))
        case ["power"]:
            base, text = pair(entry["power"], "A power")
            exponent = from_text(text, "An exponent")
            if (exponent.q == 1 and exponent >= 0) or abs(exponent) > _MAX_EXPONENT:
                raise ModelError(
                    f"The exponent {text:.60} should be negative or a fraction, and at most {_MAX_EXPONENT}."
                )
            return Call("power", part(base), exponent)
        case ["max"] if entry["max"]:
            return Maximum(tuple(map(part, field(entry, "max", list))))
        case ["choice"] if entry["choice"]:
            branches = (pair(branch, "A branch") for branch in field(entry, "choice", list))
            return Choice(tuple((guard(tree), part(value)) for tree, value in branches))
        case ["constant"]:
            return Constant(read_interval(entry["constant"]))
    raise ModelError(f"A term should have a name and one known kind, not the keys {list(entry)!r:.60}.")
