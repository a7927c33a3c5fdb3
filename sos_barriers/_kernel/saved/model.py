"""A model from the JSON data of a file. docs/files.md describes the format."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from flint import fmpq

from ..._errors import ModelError
from ..distributions.saved import distribution_from_data
from ..exact.indexed import IndexedTuple
from ..exact.intervals import Interval
from ..exact.numbers import from_text, to_float
from ..exact.polynomials import Poly, Powers, ring, terms_of
from ..exact.sets import AllOf, Atom, Set, atoms_of, map_polynomials
from ..model.chosen import InputOrDisturbance
from ..model.differential import Coefficients, DifferentialEquation
from ..model.dynamics import Dynamics
from ..model.expectation import Source
from ..model.formulas import Formula, read_window, sets_of
from ..model.limits import refuse_high_degree, within_limits
from ..model.model import TASK_FIELDS, Model, Modes, check_model, formula_of, with_parameters
from ..model.modes import check_modes
from ..model.random_start import random_start
from ..model.terms import KINDS, Term
from ..model.visitors import FileReader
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

_FIELDS = "kind horizon states inputs disturbances noise terms initial assumptions floats parameters modes start"
_MAX_COLUMNS = 100_000
_OPERANDS = {"not": 1, "always": 1, "eventually": 1, "until": 2, "and": None, "or": None}


def read_model(data: dict[str, Any]) -> Model:
    """The model keeps the assumptions that are about it, for any other proof that is made of it."""
    kind: Any = field(data, "kind", str)
    states = items(data, "states", str)
    if kind not in TASK_FIELDS or (kind == "safety" and "target" in data):
        raise ModelError(
            f"The kind is {kind!r:.60}. It should be 'temporal', 'reach-avoid', or 'safety' with no target."
        )
    keys = TASK_FIELDS[kind]
    refuse_other_keys(data, " ".join([_FIELDS, "drift diffusion jumps" if "drift" in data else "dynamics", *keys]))
    dynamics = _read_dynamics(data, states)
    read = _read_formula if kind == "temporal" else read_set
    task = {key: read(field(data, key, dict), states) for key in keys}
    has_initial = data.get("initial", 0) is not None
    initial = (
        within_limits(read_set(field(data, "initial", dict), states), "The initial set") if has_initial else AllOf()
    )
    start = random_start(_read_sources(data, "start"), dynamics) if "start" in data else None
    if start and has_initial:
        raise ModelError("It has both an initial set and a random start.")
    initial = with_parameters(start.support(len(states)) if start else initial, dynamics)
    formula = formula_of(kind, task, within_limits)
    sets = [initial, *(tree for part in task.values() for tree in sets_of(part))]
    _check_names([atom for tree in sets for atom in atoms_of(tree) if atom.name])
    horizon = math.inf if data.get("horizon", 0) is None else field(data, "horizon", str if "drift" in data else int)
    horizon = from_text(horizon, "The horizon") if isinstance(horizon, str) else horizon
    notes, floats = (items(data, key, str) if key in data else [] for key in ("assumptions", "floats"))
    dynamics = replace(dynamics, rounded=tuple(notes), floats=tuple(to_float(from_text(x, "A float")) for x in floats))
    modes = _read_modes(data, dynamics)
    model = Model(kind, dynamics, initial, has_initial or bool(start), formula, horizon, start=start, modes=modes)
    check_model(model)
    check_modes(model)
    return model


def _read_modes(data: dict[str, Any], dynamics: Dynamics) -> Modes:
    modes, states = {mode.name: mode for mode in _read_limits(data, "modes")}, dynamics.states
    if len(modes) < len(data.get("modes", ())) or not modes.keys() <= set(states[: dynamics.first_parameter]):
        raise ModelError("Each mode should be a state, and be listed once.")
    return tuple((k, modes[name]) for k, name in enumerate(states) if name in modes)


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
    inputs, disturbances, parameters = (_read_limits(data, key) for key in ("inputs", "disturbances", "parameters"))
    if 0 < len(states) <= len(parameters) or [k.name for k in parameters] != states[len(states) - len(parameters) :]:
        raise ModelError("The parameters should be the last of the states, in order, and there must be another state.")
    sources = _read_sources(data, "noise")
    if any(len(source.names) != source.distribution.dimension for source in sources):
        raise ModelError("An entry of the noise does not have one symbol for each of its distribution's components.")
    symbols = [*states, *(c.name for c in inputs + disturbances), *(w for source in sources for w in source.names)]
    entries = items(data, "terms", dict) if "terms" in data else []
    names = IndexedTuple((*symbols, *(field(entry, "name", str) for entry in entries)))
    if not states or len(set(names)) != len(names):
        raise ModelError("There must be a state, and no two states or noise symbols may share a name.")
    terms = tuple(_read_term(entry, names[:place], len(names)) for place, entry in enumerate(entries, len(symbols)))
    variables = tuple(states), tuple(inputs), tuple(disturbances), tuple(sources), terms
    if "drift" in data:
        coefficients = _read_coefficients(data, len(states)).mapped(lambda f: _read_part(f, names, len(names)))
        return DifferentialEquation(*variables, parameters=tuple(parameters), coefficients=coefficients)
    step = tuple(_read_part(f, names, len(names)) for f in items(data, "dynamics", list))
    if len(step) != len(states):
        raise ModelError(f"There are {len(states)} states but {len(step)} equations in dynamics.")
    return Dynamics(*variables, step, parameters=tuple(parameters))


def _read_coefficients(data: dict[str, Any], count: int) -> Coefficients[Any]:
    """The right side of an SDE in `count` states, with each polynomial still as data."""
    drift = tuple(items(data, "drift", list))
    rows = [[pair(entry, "An entry of the diffusion") for entry in row] for row in items(data, "diffusion", list)]
    jumps = [(field(e, "rate", list), tuple(items(e, "after", list))) for e in records(data, "jumps", "rate after")]
    if {len(drift), len(rows), *(len(after) for _, after in jumps)} != {count}:
        raise ModelError(f"The drift, the diffusion and each jump should have one entry for each of {count} states.")
    for columns in ([column for column, _ in row] for row in rows):
        if not all(type(k) is int and 0 <= k < _MAX_COLUMNS for k in columns) or columns != sorted(set(columns)):
            raise ModelError("A row of the diffusion should number its Wiener processes from 0, in rising order.")
    diffusion = tuple(tuple((column, typed(f, list, "A polynomial")) for column, f in row) for row in rows)
    return Coefficients(drift, diffusion, tuple(jumps))


def _read_sources(data: dict[str, Any], key: str) -> list[Source]:
    return [
        Source(tuple(items(entry, "symbols", str)), distribution_from_data(field(entry, "law", dict)))
        for entry in records(data, key, "symbols law")
    ]


def _read_limits(data: dict[str, Any], key: str) -> list[InputOrDisturbance]:
    return [_read_chosen(entry, key) for entry in (records(data, key, "name ends values") if key in data else ())]


def _read_chosen(entry: dict[str, Any], what: str) -> InputOrDisturbance:
    if ("ends" in entry) == ("values" in entry):
        raise ModelError(f"An entry of {what!r} should have either 'ends' or 'values'.")
    finite = "values" in entry
    numbers = list(map(read_interval, field(entry, "values" if finite else "ends", list)))
    if finite:
        numbers = sorted(set(numbers), key=lambda number: (number.lo, number.hi))
    return InputOrDisturbance(field(entry, "name", str), finite, tuple(numbers))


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

    def some(data: Any) -> list[Any]:
        if not typed(data, list, "A term's content"):
            raise ModelError("A term should have a name and one known kind, with a list that is not empty.")
        return list(data)

    keys = [key for key in entry if key != "name"]
    if len(keys) == 1 and keys[0] in KINDS:
        return KINDS[keys[0]].from_data(keys[0], entry[keys[0]], FileReader(part, guard, read_interval, pair, some))
    raise ModelError(f"A term should have a name and one known kind, not the keys {list(entry)!r:.60}.")
