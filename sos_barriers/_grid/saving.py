"""A grid proof as JSON data. docs/grid-proofs.md describes the fields."""

from __future__ import annotations

import base64
import zlib
from typing import Any

import numpy as np

from .._kernel.exact.numbers import to_text
from .._kernel.grid.discretisation import GridProof
from .._kernel.grid.saved import SCHEMES
from .._model.numbers import exact


def write_grid_proof(proof: GridProof) -> dict[str, Any]:
    grid = proof.grid
    distributions = [
        {
            "noise": number,
            "origin": to_text(distribution.origin),
            "knots": distribution.knots.tolist(),
            "rows": distribution.rows.tolist(),
        }
        for number, distribution in grid.distributions
    ]
    optional = {
        "values": [list(map(to_text, values)) for values in grid.values],
        "slopes": list(grid.slopes),
        "steps": grid.steps,
        "masses": distributions,
        "outlined": grid.outlined,
        "controller": None if proof.controller is None else _pack(proof.controller),
    }
    return {
        "bound": to_text(exact(proof.bound, "The bound")),
        "scheme": SCHEMES[grid.order],
        "axes": [
            {}
            if a.values
            else {"ends": [to_text(a.lo), to_text(a.hi)], "cells": a.count, "split": a.split, "fine": a.fine}
            for a in grid.axes
        ],
        "slices": grid.slices,
        "tail": grid.tail,
        **{key: value for key, value in optional.items() if value},
    }


def _pack(table: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(table.astype(table.dtype.newbyteorder("<")).tobytes())).decode()
