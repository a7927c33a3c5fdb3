"""Files of format version 2: they open for ever, and a damaged one is refused by name."""

import base64
import itertools
import json
import math
import zlib
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest
import sympy as sp
from sympy.stats import Uniform

import sos_barriers as sb
from examples.problems import errand, example_1, example_2, jolted, pushed, ring, saturated, sine, x

FIXTURES = Path(__file__).parent / "fixtures" / "version_2"
w, d = sp.symbols("w d")


def staying(system, **changes):
    return sb.Safety(system, **({"initial": sb.point({x: 0}), "safe": abs(x) <= 1, "horizon": 1} | changes))


# Each has a saved file. Users have files like these. Never write one again to make a test pass: mend the code.
SAVED = {
    "sine": sine,
    "saturated": saturated,
    "pushed_upper": lambda: replace(pushed(), system=jolted(x + d, 0.9, disturbances={d: (-0.3, 0.3)}), horizon=2),
    "errand": lambda: replace(errand(), horizon=3),
    "windows": lambda: replace(errand(), formula=sb.always(abs(x) <= 2) & ~sb.until(x < 1, x > 0.6, (1, 2)), horizon=3),
    "for_ever": lambda: example_1(math.inf),
    "for_ever_upper": lambda: example_2(math.inf, 0.5),
    "groups": lambda: ring(3, 2),
    "no_initial_set": lambda: staying(jolted(x / 2, 0.6), initial=None),
    "root_and_quotient": lambda: staying(jolted(sp.sqrt(abs(x)) / 4 + 1 / (x + 3), 0.8)),
    "every_function": lambda: staying(
        jolted((sp.tan(x) + sp.atan(x) + sp.exp(x) + sp.log(x + 2) + sp.tanh(9 * x) + sp.cos(x)) / 20, 0.8)
    ),
    "finite_noise_inside": lambda: staying(
        sb.System(
            x,
            sp.pi * sp.sign(x + w) / 9 + d + Uniform("n", -0.7, 0.7),
            {w: sb.Discrete([-0.5, 0.5])},
            disturbances={d: {0, 0.1}},
        )
    ),
}


def test_no_file_is_left_out():
    assert {path.stem for path in FIXTURES.glob("*.json")} == set(SAVED)


@pytest.mark.parametrize("name", SAVED)
def test_saved_files_open_for_ever_and_whole(name, tmp_path):
    path = FIXTURES / f"{name}.json"
    data, loaded = json.loads(path.read_text(encoding="utf-8")), sb.load(path)
    assert data["version"] == 2 and loaded.proven and loaded.spec == SAVED[name]()
    assert loaded.bound == pytest.approx(float(data["bound"]), abs=1e-15) and loaded.v is not None
    loaded.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text(encoding="utf-8")) == data


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*/*.json")), ids=lambda path: path.stem)
def test_saved_grids_controllers_and_errors_open_for_ever_and_whole(path, tmp_path):
    data, loaded = json.loads(path.read_text(encoding="utf-8")), sb.load(path)
    assert loaded.proven and loaded.bound == pytest.approx(float(Fraction(data["bound"])), abs=1e-15)
    assert bool(loaded.cells) == ("grid" in data) and bool(loaded.controller) == bool(loaded.spec.system.inputs)
    loaded.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text(encoding="utf-8"))
    for grid in filter(None, [data.get("grid"), again.get("grid")]):
        # Another build of zlib may pack the same table in other bytes.
        grid["controller"] = "controller" in grid and zlib.decompress(base64.b64decode(grid["controller"]))
    assert again == data


@pytest.mark.parametrize("name", ["every_function", "finite_noise_inside", "saturated", "windows"])
def test_a_loaded_specification_simulates_as_the_one_that_was_written(name):
    written, loaded = (
        sb.simulate(s, runs=20_000).probability for s in (SAVED[name](), sb.load(FIXTURES / f"{name}.json").spec)
    )
    assert loaded == pytest.approx(written, abs=0.015)


def test_what_version_1_can_hold_is_saved_in_it(tmp_path):
    sb.certify(example_2(), degree=2, alpha=1).save(tmp_path / "bound.json")
    assert json.loads((tmp_path / "bound.json").read_text())["version"] == 1


TERM, PUSH = "specification/terms/0", "specification/disturbances/0"
X = [["1", {"x": 1}]]
TOWER = [
    {"name": name, "choice": [[{"all": []}, [["1", {below: 100}], ["1", {}]]]]}
    for below, name in itertools.pairwise(["x", "t4", "t3", "t2", "t1"])
]
DAMAGED = [
    ("sine", "version", 1, "format version 1 does not have"),
    ("groups", "version", 1, "'groups' is not part of the format"),
    ("sine", TERM, {"name": "t1", "cos": X}, "is not proven|domain"),
    ("sine", TERM, {"name": "t1", "floor": X}, "one known kind"),
    ("sine", TERM, {"name": "t1", "sin": X, "cos": X}, "one known kind"),
    ("sine", TERM, {"name": "t1", "sin": [["1", {"t1": 1}]]}, "does not belong there"),
    ("sine", TERM, {"name": "x", "sin": X}, "share a name"),
    ("sine", TERM, {"name": "t1", "log": X}, "cannot be shown to be defined"),
    ("sine", TERM, {"name": "t1", "power": [X, "2"]}, "negative or a fraction"),
    ("sine", TERM, {"name": "t1", "power": [X, "-1" + "0" * 30]}, "negative or a fraction"),
    ("sine", TERM, {"name": "t1", "max": []}, "one known kind"),
    ("sine", TERM, {"name": "t1", "constant": ["1", "0"]}, "high end first"),
    ("sine", TERM, {"name": "t1", "sin": [["1", {"w": 1}]]}, "inside a function"),
    ("sine", "specification/inputs", [{"name": "u", "ends": [["0", "0"], ["1", "1"]]}], "still has the inputs"),
    ("sine", "specification/horizon", None, "unknowns|needs alpha"),
    ("sine", "degree", 10**9, "too large"),
    ("sine", "specification/dynamics/0", [["1", {"t1": 100}]], "too large to expand"),
    ("sine", "specification/terms", TOWER, "too large to expand"),
    ("root_and_quotient", "domain", {">= 0": [["-1", {"x": 99}], ["1.5", {}]]}, "too large to expand"),
    ("sine", "steps", 3, "number of steps"),
    ("pushed_upper", f"{PUSH}/ends", [["-0.1", "-0.1"], ["0.1", "0.1"]], "does not keep to its limits"),
    ("pushed_upper", f"{PUSH}/ends", [["0", "0"]], "pair"),
    ("pushed_upper", f"{PUSH}/values", [["0", "0"]], "either 'ends' or 'values'"),
    ("pushed_upper", "side", "lower", "Only an upper bound"),
    ("pushed_upper", "adversary", [], "has no witness|is not proven"),
    ("for_ever_upper", "steps", 1, "tighter|does not hold"),
    ("errand", "specification/formula/operator", "next", "cannot have the operator"),
    ("errand", "specification/formula/operator", "always", "cannot have the operator"),
    ("errand", "specification/formula/within", [2, 1], "within is"),
    ("errand", "specification/formula/within", [0, 0], "unknowns"),
    ("groups", "groups", [["x1"], ["x2"], ["y"]], "some of the states"),
    ("groups", "polynomials/0/states", [], "some of the states"),
    ("groups", "witnesses/0", {"condition": "any", "as": 0}, "an earlier one"),
]


@pytest.mark.parametrize(("name", "route", "value", "cause"), DAMAGED, ids=[f"{d[1]}: {d[3]}" for d in DAMAGED])
def test_a_damaged_file(name, route, value, cause, tmp_path):
    data = node = json.loads((FIXTURES / f"{name}.json").read_text(encoding="utf-8"))
    *parents, last = (int(key) if key.isdigit() else key for key in route.split("/"))
    for key in parents:
        node = node[key]
    node[last] = value
    (tmp_path / "bound.json").write_text(json.dumps(data))
    with pytest.raises(sb.ProofError, match=cause):
        sb.load(tmp_path / "bound.json")


def test_a_trivial_bound_prints_though_its_domain_is_none(tmp_path):
    data = json.loads((FIXTURES / "sine.json").read_text(encoding="utf-8"))
    data |= {"bound": "0", "scalars": {}, "polynomials": [], "witnesses": [], "domain": {"any": []}}
    (tmp_path / "bound.json").write_text(json.dumps(data))
    assert "trivial. The domain cannot be shown" in repr(sb.load(tmp_path / "bound.json"))
