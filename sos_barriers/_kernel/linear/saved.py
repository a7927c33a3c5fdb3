"""A linear proof from JSON data. docs/linear-proofs.md describes the fields."""

from __future__ import annotations

import base64
import math
from typing import Any

import numpy as np

from ..._errors import ModelError
from ..deadline import heed
from ..enclosures.states import Flags
from ..exact.floats import Floats
from ..exact.numbers import from_text
from ..saved.fields import Heading, field, items, records, refuse_other_keys, typed
from .barrier import LinearBarrier, limited_to
from .lifting import Lifted, lifted
from .loop import LARGEST
from .proof import Linearisation, LinearProof

# The allowance for the rounding of sums is for at most this many events.
MAX_EVENTS = 2**24
MAX_CELLS = 2**16


def read_linear_barrier(data: dict[str, Any], heading: Heading) -> LinearBarrier:
    with limited_to(heading.max_size):
        bound = from_text(field(data, "bound", str), "The linear barrier's bound")
        if not 0 <= bound <= 1:
            raise ModelError("The linear barrier's bound should be from 0 to 1.")
        return LinearBarrier(_read_proof(data, lifted(heading.model), heading.side), bound)


def _read_proof(data: dict[str, Any], system: Lifted, side: str) -> LinearProof:
    model, dynamics, faces = system.model, system.model.dynamics, 2 * len(system.outputs)
    if side == "lower":
        own = "held links" + " feedback" * bool(dynamics.inputs)
    else:
        own = "weights correlation" + " disturbances" * bool(dynamics.disturbances)
    refuse_other_keys(data, f"bound steps slopes region convolutions {own}")
    steps = _whole(field(data, "steps", int), 1, min(model.horizon, MAX_EVENTS // faces), "The number of steps")
    heed(steps * (100 + 20 * faces + len(system.inequalities)))

    def array(key: str, *shape: int) -> Floats:
        return _unpack(field(data, key, str), key, steps + 1, shape)

    linearisation = Linearisation(
        steps,
        array("slopes", system.slope_count),
        array("feedback", len(dynamics.inputs), dynamics.count + 1) if "feedback" in own else None,
        array("disturbances", len(dynamics.disturbances)) if "disturbances" in own else None,
    )
    region = array("region", faces)
    if not (region[:, ::2] >= -region[:, 1::2]).all():
        raise ModelError("The working region is empty.")
    convolutions = tuple(_read_convolution(row, faces, steps) for row in _rows(data, "convolutions", 4))
    # A random start has events at time 0 too.
    first = 0 if model.start else 1
    if side == "lower":
        links = [
            [
                _whole(x, 0, most, "An entry of a link")
                for x, most in zip(row, (faces - 1, faces - 1, steps), strict=True)
            ]
            for row in _rows(data, "links", 3)
        ]
        held, table = _read_held(data, first, steps, len(system.inequalities)), np.array(links, np.int64).reshape(-1, 3)
        return LinearProof(model, side, linearisation, region, held, table, convolutions=convolutions)
    weights, correlation = np.zeros((steps + 1, faces)), field(data, "correlation", float)
    for time, face, weight in _rows(data, "weights", 3):
        place = _whole(time, first, steps, "A weight's time"), _whole(face, 0, faces - 1, "A weight's face")
        if weights[place] or not 0 < typed(weight, float, "A weight") <= 1:
            raise ModelError("Each event should have at most one weight, above 0 and at most 1.")
        weights[place] = weight
    if not 0 <= correlation <= 1:
        raise ModelError("The field 'correlation' should be from 0 to 1.")
    return LinearProof(
        model, side, linearisation, region, weights=weights, correlation=correlation, convolutions=convolutions
    )


def _whole(value: Any, least: int, most: float, what: str) -> int:
    if not least <= typed(value, int, what) <= most:
        raise ModelError(f"{what} should be from {least} to {most:,}, but is {value!r:.60}.")
    return int(value)


def _rows(data: dict[str, Any], key: str, length: int) -> list[list[Any]]:
    rows = items(data, key, list)
    if any(len(row) != length for row in rows):
        raise ModelError(f"Each entry of {key!r} should be a list of {length} numbers.")
    return rows


def _read_convolution(row: list[Any], faces: int, steps: int) -> tuple[int, int, float, int]:
    face, time, reach, cells = row
    if not 1 / LARGEST < typed(reach, float, "A convolution's reach") < LARGEST:
        raise ModelError(f"A convolution's reach should be a positive number of moderate size, but is {reach!r}.")
    return (
        _whole(face, 0, faces - 1, "A convolution's face"),
        _whole(time, 0, steps, "A convolution's time"),
        reach,
        _whole(cells, 1, MAX_CELLS, "A convolution's count of cells"),
    )


def _read_held(data: dict[str, Any], first: int, steps: int, count: int) -> Flags:
    held, time = np.zeros((steps + 1, count), dtype=bool), first
    for stage in records(data, "held", "steps inequalities"):
        length = _whole(field(stage, "steps", int), 1, steps + 1 - time, "The length of a stage")
        chosen = [_whole(k, 0, count - 1, "An inequality's number") for k in field(stage, "inequalities", list)]
        held[time : time + length, chosen], time = True, time + length
    if time != steps + 1:
        raise ModelError(f"The stages of 'held' should have {steps + 1 - first} steps in all.")
    return held


def _unpack(text: str, key: str, times: int, shape: tuple[int, ...]) -> Floats:
    """An array with one entry for each time, or one for all, from little-endian doubles in base 64."""
    try:
        raw = base64.b64decode(text, validate=True)
    except ValueError as error:
        raise ModelError(f"The field {key!r} cannot be unpacked ({error}).") from None
    size = math.prod(shape)
    if len(raw) not in (8 * size, 8 * size * times) or not (np.abs(np.frombuffer(raw, "<f8")) < LARGEST).all():
        raise ModelError(f"The field {key!r} should hold {size} finite numbers, once or for each of {times} times.")
    return np.frombuffer(raw, "<f8").astype(float).reshape(1 if len(raw) == 8 * size else times, *shape)
