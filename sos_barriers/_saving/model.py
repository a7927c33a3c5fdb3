"""A model as JSON data. docs/files.md describes the format."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from .._kernel.exact.floats import decimal_of
from .._kernel.exact.numbers import to_text
from .._kernel.model.chosen import InputOrDisturbance
from .._kernel.model.differential import DifferentialEquation
from .._kernel.model.dynamics import Dynamics
from .._kernel.model.floats import drifted
from .._kernel.model.formulas import Formula
from .._kernel.model.model import TASK_FIELDS, Model
from .._kernel.model.visitors import FileWriter
from .._kernel.saved.fields import (
    distinct,
)
from .._model.noise.writing import to_data
from .fields import write_interval, write_polynomial, write_set


def write_specification(model: Model, orders: Mapping[int, int]) -> dict[str, Any]:
    """A law that is saved by its moments has them up to the order given for the index of its source."""
    dynamics = model.dynamics
    names = distinct([*dynamics.names, *(f"t{k + 1}" for k in range(len(dynamics.terms)))])
    states, unused = names[: dynamics.count], iter(names[dynamics.count :])

    def chosen(variable: InputOrDisturbance, name: str = "") -> dict[str, Any]:
        return {
            "name": name or next(unused),
            "values" if variable.finite else "ends": list(map(write_interval, variable.enclosures)),
        }

    writer = FileWriter(partial(write_polynomial, names=names), partial(write_set, names=names), write_interval)
    lists = {
        "inputs": list(map(chosen, dynamics.inputs)),
        "disturbances": list(map(chosen, dynamics.disturbances)),
        "noise": [
            {
                "symbols": [next(unused) for _ in s.names],
                "law": to_data(s.distribution, orders.get(index, 0)),
            }
            for index, s in enumerate(dynamics.sources)
        ],
        "parameters": [chosen(own, states[k]) for k, own in enumerate(dynamics.parameters, dynamics.first_parameter)],
        "modes": [chosen(own, states[k]) for k, own in model.modes],
        "start": [
            {"symbols": list(s.names), "law": to_data(s.distribution, orders.get(index, 0))}
            for index, s in enumerate(model.sources)
            if index >= len(dynamics.sources)
        ],
        "terms": [{"name": next(unused), **term.to_data(writer)} for term in dynamics.terms],
    }
    task = {"formula": model.formula} if model.kind == "temporal" else {"safe": model.safe, "target": model.target}
    notes = {
        "assumptions": list(dict.fromkeys(model.notes)),
        "floats": [to_text(decimal_of(x)) for x in drifted((*dynamics.floats, *model.floats))[:2]],
    }
    horizon = to_text if dynamics.is_continuous else int
    return {
        "kind": model.kind,
        "horizon": None if model.horizon == math.inf else horizon(model.horizon),
        "states": states,
        **{key: entries for key, entries in lists.items() if entries or key == "noise"},
        **_write_right_side(dynamics, writer),
        "initial": write_set(model.given_initial, states) if model.has_initial and not model.start else None,
        **{key: _write_formula(task[key], states) for key in TASK_FIELDS[model.kind]},
        **{key: entries for key, entries in notes.items() if entries},
    }


def _write_right_side(dynamics: Dynamics, writer: FileWriter) -> dict[str, Any]:
    if not isinstance(dynamics, DifferentialEquation):
        return {"dynamics": list(map(writer.polynomial, dynamics.step))}
    drift, diffusion, jumps = dynamics.coefficients.mapped(writer.polynomial)
    return {
        "drift": list(drift),
        "diffusion": [list(map(list, row)) for row in diffusion],
        "jumps": [{"rate": rate, "after": list(after)} for rate, after in jumps],
    }


def _write_formula(formula: Any, states: Sequence[str]) -> dict[str, Any]:
    if not isinstance(formula, Formula):
        return write_set(formula, states)
    window = {"within": [formula.first, formula.last]} if formula.first or formula.last is not None else {}
    return {"operator": formula.operator, "of": [_write_formula(part, states) for part in formula.operands], **window}
