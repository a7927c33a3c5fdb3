"""A grid proof as JSON data. docs/grid-proofs.md describes the fields."""

from __future__ import annotations

import base64
import zlib
from typing import Any

import numpy as np

from .._kernel.exact.numbers import to_text
from .._kernel.grid.plan import GridProof
from .._kernel.grid.saved import SCHEMES
from .._model.numbers import exact


def write_grid_proof(proof: GridProof) -> dict[str, Any]:
    plan = proof.plan
    laws = [
        {"noise": number, "origin": to_text(law.origin), "knots": law.knots.tolist(), "rows": law.rows.tolist()}
        for number, law in plan.laws
    ]
    optional = {
        "values": [list(map(to_text, values)) for values in plan.values],
        "slopes": list(plan.slopes),
        "steps": plan.steps,
        "masses": laws,
        "controller": None if proof.controller is None else _pack(proof.controller),
    }
    return {
        "bound": to_text(exact(proof.bound, "The bound")),
        "scheme": SCHEMES[plan.order],
        "axes": [
            {"ends": [to_text(a.lo), to_text(a.hi)], "cells": a.count, "split": a.split, "fine": a.fine}
            for a in plan.axes
        ],
        "slices": plan.slices,
        "tail": plan.tail,
        **{key: value for key, value in optional.items() if value},
    }


def _pack(table: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(table.astype(table.dtype.newbyteorder("<")).tobytes())).decode()
