"""A grid proof from JSON data. docs/grid-proofs.md describes the fields."""

from __future__ import annotations

import base64
import math
import zlib
from typing import Any

import numpy as np

from ..._errors import ModelError
from ..distributions.tabulated import Tabulated
from ..exact.numbers import from_text, to_float
from ..game.game import game_of
from ..legacy.finer_grids import check_early_grid
from ..model.model import Model
from ..saved.fields import Heading, field, items, read_interval, records, refuse_other_keys, typed
from .barrier import GridBarrier, check_grid
from .discretisation import Discretisation, GridAxis, GridProof, listed_axis
from .size import refuse_costly

SCHEMES = {1: "first-order", 2: "second-order"}
# Far beyond any memory, and small enough for the estimate of the cost to be computed in floats.
_MAX_COUNT = 2**40
_MAX_VALUES = 1001


def read_grid_barrier(data: dict[str, Any], heading: Heading) -> GridBarrier:
    if heading.version < 3 and "outlined" in data:
        raise ModelError(f"The grid's field 'outlined' is not part of the format's version {heading.version}.")
    check = check_early_grid if heading.version < 3 else check_grid
    return check(_read_proof(data, heading.model, heading.side, heading.max_size), heading.max_size)


def _read_proof(data: dict[str, Any], model: Model, side: str, max_size: float) -> GridProof:
    """The proof, not yet checked. One that would take too much to check is refused before its table is unpacked."""
    refuse_other_keys(data, "bound scheme axes slices tail values slopes steps masses outlined controller")
    data = {"values": [], "slopes": [], "steps": 0, "masses": [], "outlined": False} | data
    dynamics, orders = model.dynamics, {name: order for order, name in SCHEMES.items()}
    if field(data, "scheme", str) not in orders:
        raise ModelError(f"The grid's scheme should be one of {list(orders)}.")
    entries = enumerate(records(data, "axes", "ends cells split fine"))
    axes = tuple(_read_axis(entry) if entry else _listed_axis(model, k) for k, entry in entries)
    values = tuple(tuple(from_text(text, "A value") for text in texts) for texts in items(data, "values", list))
    order, slopes = orders[field(data, "scheme", str)], tuple(items(data, "slopes", float))
    if len(axes) != dynamics.count or len(values) != len(dynamics.inputs) + len(dynamics.disturbances):
        raise ModelError("The grid should have an axis for each state, and values for each input and disturbance.")
    if max(map(len, values), default=0) > _MAX_VALUES:
        raise ModelError(f"The grid has more than {_MAX_VALUES} values of one input or disturbance.")
    if len(slopes) != (order - 1) * len(axes) or not all(0 <= slope <= 1 for slope in slopes):
        raise ModelError("The grid should have slopes only in the second order: one from 0 to 1 for each axis.")
    distributions = tuple(map(_read_distribution, records(data, "masses", "noise origin knots rows")))
    counts = _count(data, "slices", 1), _count(data, "tail", 1, 100)
    steps = _count(data, "steps", 0, _MAX_COUNT if model.horizon == math.inf else 0)
    grid = Discretisation(
        side, order, axes, values, *counts, slopes, steps, distributions, field(data, "outlined", bool)
    )
    bound = to_float(from_text(field(data, "bound", str), "The grid's bound"))
    if not 0 <= bound <= 1:
        raise ModelError("The grid's bound should be from 0 to 1.")
    abstraction = refuse_costly(model, grid, max_size).abstraction
    if abstraction.controlled != ("controller" in data):
        raise ModelError(
            "The grid should have a controller if it bounds a system with inputs from below, and only then."
        )
    if not abstraction.controlled:
        return GridProof(model, grid, bound)
    shape = (1 if model.horizon == math.inf else model.horizon, len(game_of(model).moves), *grid.shape)
    return GridProof(model, grid, bound, _unpack(field(data, "controller", str), shape, abstraction.choices[0]))


def _count(data: dict[str, Any], key: str, least: int, most: int = _MAX_COUNT) -> int:
    if not least <= field(data, key, int) <= most:
        raise ModelError(f"The grid's field {key!r} should be from {least} to {most:,}, but is {data[key]!r:.60}.")
    return int(data[key])


def _listed_axis(model: Model, k: int) -> GridAxis:
    if k not in model.confined or not model.confined[k].listed:
        raise ModelError("Only the axis of a mode, or of a parameter with a list of values, may be left empty.")
    return listed_axis(model.confined[k].listed)


def _read_axis(data: dict[str, Any]) -> GridAxis:
    ends = read_interval(field(data, "ends", list))
    if ends.lo == ends.hi or max(ends.lo.height_bits(), ends.hi.height_bits()) > 4096:
        raise ModelError("The ends of an axis of the grid are equal, or have over a thousand digits.")
    return GridAxis(ends.lo, ends.hi, _count(data, "cells", 1), field(data, "split", bool), _count(data, "fine", 1, 64))


def _read_distribution(data: dict[str, Any]) -> tuple[int, Tabulated]:
    knots = np.array(items(data, "knots", float))
    rows = [[typed(x, float, "A mass") for x in row] for row in items(data, "rows", list)]
    widths = set(map(len, rows))
    if len(widths) != 1 or not 0 < max(widths) <= 64 or len(knots) != len(rows) + (max(widths) > 1):
        raise ModelError("A table of masses should have rows of one length, for its knots or the gaps between them.")
    distribution = Tabulated(from_text(field(data, "origin", str), "An origin"), knots, np.array(rows))
    if not (np.isfinite(knots).all() and (np.diff(knots) > 0).all() and (np.abs(distribution.rows) <= 2).all()):
        raise ModelError("A table of masses should have finite, rising knots, and entries of at most 2.")
    if not distribution.is_whole:
        raise ModelError("The masses of a table do not add up to 1.")
    return field(data, "noise", int), distribution


def _unpack(text: str, shape: tuple[int, ...], inputs: int) -> np.ndarray:
    kind = np.min_scalar_type(inputs - 1).newbyteorder("<")
    size, reader = math.prod(shape) * kind.itemsize, zlib.decompressobj()
    try:
        raw = reader.decompress(base64.b64decode(text, validate=True), size + 1)
    except (ValueError, zlib.error) as error:
        raise ModelError(f"The controller's table cannot be unpacked ({error}).") from None
    if len(raw) != size or not reader.eof or reader.unused_data or (table := np.frombuffer(raw, kind)).max() >= inputs:
        raise ModelError(f"The controller's table should have the shape {shape}, and entries below {inputs}.")
    return table.reshape(shape)
