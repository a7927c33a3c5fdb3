"""A model in a file is held to the same rules as one that a user writes."""

import functools
import math

import pytest

from sos_barriers import ModelError
from sos_barriers._kernel.saved.model import read_model

X = [["1", {"x": 1}]]
RIGHT = {">= 0": X}
MODEL = {"kind": "temporal", "horizon": 3, "states": ["x"], "noise": [], "dynamics": [X], "initial": RIGHT}


def apply(operator, *parts):
    return {"operator": operator, "of": list(parts)}


def limits(key, *numbers):
    return {"inputs": [{"name": "u", key: [[number, number] for number in numbers]}]}


def read(changes):
    return read_model(MODEL | {"formula": apply("always", RIGHT)} | changes)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"horizon": 0}, "positive integer"),
        ({"initial": {"any": []}}, "is empty"),
        ({"initial": {">= 0": [["1", {"x": 101}]]}}, "degree 101"),
        ({"initial": functools.reduce(lambda tree, _: {"all": [tree]}, range(65), RIGHT)}, "nested"),
        ({"formula": apply("always", {">= 0": [["1", {"x": 101}]]})}, "degree 101"),
        ({"formula": functools.reduce(lambda part, _: apply("not", part), range(66), RIGHT)}, "nested"),
        ({"formula": apply("always", apply("eventually", RIGHT)), "horizon": None}, "For ever"),
        ({"formula": apply("always", RIGHT) | {"within": [2, 1]}}, "within"),
        (limits("ends", "1", "0"), "lo > hi"),
        (limits("ends", "0", "1", "2"), "a pair"),
        (limits("values"), "1000 values"),
        (limits("values", *map(str, range(1001))), "1000 values"),
    ],
)
def test_a_bad_model_is_refused(changes, cause):
    with pytest.raises(ModelError, match=cause):
        read(changes)


def test_values_are_sorted_and_none_is_kept_twice():
    model = read(limits("values", "2", "-1", "2") | {"horizon": None})
    assert [value.lo for value in model.dynamics.inputs[0].enclosures] == [-1, 2] and model.horizon == math.inf
