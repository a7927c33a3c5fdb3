"""Files that hold a grid: they are checked again, and cannot demand unbounded work."""

import base64
import dataclasses
import json
import math
import zlib

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import sos_barriers as sb

x, w, u = sp.symbols("x w u")


def spec_of(law=stats.norm(0, 0.4), horizon=3, **chosen):  # noqa: B008
    system = sb.System([x], [x + sum(chosen.get("inputs", {})) + w], {w: law}, **chosen)
    return sb.ReachAvoid(system, initial=sb.point({x: 0}), safe=sb.box({x: (-1, 1)}), target=x >= 0.5, horizon=horizon)


STEERED = spec_of(inputs={u: (-0.2, 0.2)})


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize(
    "spec",
    [
        STEERED,
        dataclasses.replace(STEERED, horizon=math.inf),
        spec_of(stats.logistic(0, 0.2)),
        spec_of(stats.geom(0.5, loc=-1)),
    ],
    ids=["inputs", "for ever", "a density with no name", "counts with no name"],
)
def test_a_file_gives_the_same_bounds(spec, side, tmp_path):
    certificate = sb.certify_on_grid(spec, cells=60, side=side)
    certificate.save(tmp_path / "a.json")
    loaded, states = sb.load(tmp_path / "a.json"), np.linspace(-1, 1, 9)[:, None]
    assert 0 < loaded.bound == certificate.bound < 1 and (loaded.cells, loaded.side) == ((60,), side)
    assert (loaded.bound_at(states) == certificate.bound_at(states)).all()
    assert set(loaded.assumptions) == set(certificate.assumptions)
    assert any("masses are found numerically" in note for note in loaded.assumptions) == (not spec.system.inputs)
    loaded.save(tmp_path / "b.json")
    assert (
        json.loads((tmp_path / "b.json").read_text())["grid"] == json.loads((tmp_path / "a.json").read_text())["grid"]
    )


def test_a_file_with_both_barriers(tmp_path):
    spec = spec_of()
    polynomial, grid = sb.certify(spec, "time-varying", degree=6), sb.certify_on_grid(spec, cells=100)
    sb.Certificate(grid.spec, *polynomial._checked.proofs, *grid._checked.proofs).save(tmp_path / "both.json")
    loaded = sb.load(tmp_path / "both.json")
    assert polynomial.bound < loaded.bound == grid.bound and (loaded.v, loaded.cells) == (polynomial.v, (100,))
    assert loaded.bound_at(0.2) == max(polynomial.bound_at(0.2), grid.bound_at(0.2))
    data = json.loads((tmp_path / "both.json").read_text())
    (tmp_path / "both.json").write_text(json.dumps(data | {"polynomial_bound": data["bound"]}))
    with pytest.raises(sb.ProofError):
        sb.load(tmp_path / "both.json")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("grid") / "steered.json"
    sb.certify_on_grid(STEERED, cells=60).save(path)
    return path.read_text()


def packed(raw):
    return base64.b64encode(zlib.compress(raw)).decode()


AXIS = {"ends": ["-1", "1"], "cells": 60, "split": False, "fine": 1}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bound": "0.99"}, "not the best"),
        ({"bound": "0.99", "grid.bound": "0.99"}, "not the claimed"),
        ({"bound": "2", "grid.bound": "2"}, "from 0 to 1"),
        ({"side": "upper"}, "controller"),
        ({"side": "both"}, "side"),
        ({"version": 1}, "not part of the format"),
        ({"degree": 4}, "not part of the format"),
        ({"specification.horizon": 2}, "shape"),
        ({"specification.horizon": 10**30}, "too large to check"),
        ({"grid.controller": packed(bytes(180))}, "not the claimed"),
        ({"grid.controller": packed(bytes([255] * 180))}, "entries below"),
        ({"grid.controller": packed(bytes(10**7))}, "shape"),
        ({"grid.controller": "no table"}, "cannot be unpacked"),
        ({"grid.values": [["-0.2", "0.3"]]}, "outside its limits"),
        ({"grid.values": [[]]}, "tries no value"),
        ({"grid.values": [["0"] * 5000]}, "more than"),
        ({"grid.values": []}, "values for each"),
        ({"grid.axes": []}, "an axis for each"),
        ({"grid.axes": [AXIS | {"cells": 10**9}]}, "too large to check"),
        ({"grid.axes": [AXIS | {"cells": 10**400}]}, "should be from"),
        ({"grid.axes": [AXIS | {"cells": 0}]}, "should be from"),
        ({"grid.axes": [AXIS | {"fine": 0}]}, "should be from"),
        ({"grid.axes": [AXIS | {"ends": ["1", "1"]}]}, "equal"),
        ({"grid.axes": [AXIS | {"ends": ["-1", "1" + "0" * 400]}]}, "not the claimed"),
        ({"grid.axes": [AXIS | {"split": True}]}, "second order needs"),
        (
            {
                "grid.scheme": "first-order",
                "grid.slopes": [],
                "grid.axes": [AXIS | {"split": True}],
                "grid.slices": 10**9,
            },
            "too large",
        ),
        ({"grid.scheme": "third-order"}, "scheme"),
        ({"grid.slopes": [-1.0]}, "slopes"),
        ({"grid.slopes": [math.nan]}, "slopes"),
        ({"grid.steps": 5}, "should be from"),
        ({"grid.tail": -1}, "should be from"),
        ({"grid.extra": 1}, "not part of the format"),
        ({"grid.masses": [{"noise": 0, "origin": "0", "knots": [0.0], "rows": [[0.5]]}]}, "add up to 1"),
        ({"grid.masses": [{"noise": 0, "origin": "0", "knots": [], "rows": []}]}, "rows of one length"),
    ],
    ids=lambda value: str(value)[:50],
)
def test_a_changed_file_is_refused(saved, changes, message, tmp_path):
    data = json.loads(saved)
    for key, value in changes.items():
        *parent, name = key.split(".")
        (data[parent[0]] if parent else data)[name] = value
    (tmp_path / "changed.json").write_text(json.dumps(data))
    with pytest.raises(sb.ProofError, match=message):
        sb.load(tmp_path / "changed.json")


def test_max_size_limits_the_work(tmp_path):
    sb.certify_on_grid(spec_of(), cells=3000).save(tmp_path / "a.json")
    with pytest.raises(sb.ProofError, match="raise max_size"):
        sb.load(tmp_path / "a.json", max_size=10**5)
