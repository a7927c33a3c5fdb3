"""The checker itself shows that the step is defined, or counts against the bound where it may not be."""

import dataclasses
import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from flint import fmpq
from scipy import stats
from sympy import Max, Min, Piecewise, log, sin, sqrt
from sympy.stats import Normal, Uniform

import sos_barriers as sb
from sos_barriers._errors import UndefinedStep
from sos_barriers._grid import pilot
from sos_barriers._kernel.enclosures.boxes import Boxes, Frame, variable
from sos_barriers._kernel.exact.intervals import Interval
from sos_barriers._kernel.game.definedness import open_hazards
from sos_barriers._kernel.game.game import game_of
from sos_barriers._kernel.grid.barrier import prove
from sos_barriers._kernel.grid.discretisation import GridAxis
from sos_barriers._kernel.grid.recursion import GridRecursion
from sos_barriers._kernel.grid.state_boxes import locate
from sos_barriers._kernel.legacy import finer_grids
from sos_barriers._model import specs

x, y, d, w = sp.symbols("x y d w")
N, COIN = Normal("n", 0, 0.05), {w: sb.Discrete([0, 1])}
FILES = sorted((Path(__file__).parents[1] / "fixtures" / "undefined").glob("*.json"))
CANCELLING = (x + 1) * log(x) - x * log(x) - log(x)


@pytest.fixture
def unguarded(monkeypatch):
    """Nothing samples the step, so all is left to the kernel."""
    for module in specs, pilot:
        monkeypatch.setattr(module, "check_step", lambda *_: None)


def staying(f, start=-0.5, ends=(-1, 1), horizon=2, **options):
    system = sb.System([x], [f], **options)
    return sb.Safety(system, initial=sb.point({x: start}), safe=sb.box({x: ends}), horizon=horizon)


SWALLOWED = {
    "clip": Max(-0.5, Min(0.5, log(x))),
    "sine": sin(sqrt(x)) / 2,
    "tanh": sp.tanh(1 / (2 * x + 1)) / 2,
    "guard": Piecewise((0.1, sqrt(x) > 1), (0, True)),
    "no branch": sin(Piecewise((x, x > 0))) / 2,
    "cancellation": CANCELLING + Piecewise((sin(log(x)), x > 0), (0, True)) / 9,
    "zero factor": w * sin(log(x + w)) / 2,
    "disturbance": sin(sqrt(d)) / 2,
}


@pytest.mark.parametrize("name", SWALLOWED)
def test_an_undefined_step_is_never_swallowed(name, request):
    def spec(lift=0):
        chosen = {"disturbances": {d: (-1, -0.5)}} if name == "disturbance" else {}
        return staying(SWALLOWED[name] + lift + N, noise=COIN, **chosen)

    with pytest.raises(UndefinedStep, match=r"is undefined at [xd] = "):
        sb.certify_on_grid(spec(), cells=20)
    request.getfixturevalue("unguarded")
    with pytest.raises(UndefinedStep, match="cannot be shown to be defined"):
        sb.certify(spec(), degree=2, alpha=1)
    # A value that was swallowed would stay inside in the first, and leave in the second.
    assert sb.certify_on_grid(spec(), cells=20).bound <= 0.5
    assert sb.certify_on_grid(spec(5), cells=20, side="upper").bound >= 0.5


@pytest.mark.parametrize("order", [1, 2])
def test_both_schemes_count_the_cells_in_which_runs_land(order, unguarded):

    def bound(f):
        spec = staying(f + Normal("n", 0, 0.2), start=0.5)
        grid = sb.certify_on_grid(spec, cells=200)._checked.proofs[0].proof.grid
        grid = dataclasses.replace(grid, order=order, slopes=(0.05,) * (order - 1))
        return float(prove(GridRecursion(specs.exact_model(spec), grid)).bound)

    # Half of the runs land below 0.
    assert 0.45 < bound(sin(sqrt(x)) / 1000) < 0.502 and bound(sin(sqrt(x + 1)) / 1000) > 0.95


def test_a_state_that_no_set_names_must_have_a_step(unguarded):
    spec = sb.Safety(sb.System([x, y], [x / 2 + N, log(y)]), initial=sb.point({x: 0, y: -1}), safe=x**2 <= 1, horizon=2)
    with pytest.raises(UndefinedStep, match=r"log\(y\).*negative"):
        sb.certify(spec, degree=2, alpha=1, groups=[[x]])
    assert sb.certify_on_grid(spec, cells=10).bound == 0


SQUARE = sb.box({x: (-1, 2), y: (-1, 2)})
DEFINED = [
    (sqrt(x - 0.3), SQUARE & (x >= 0.3)),
    (log(x), SQUARE & (x > 0)),
    (sqrt(1 - x**2 - y**2), x**2 + y**2 <= 1),
    (sqrt(1 - x**2), abs(x) <= 1),
    (1 / (x**2 + y**2), SQUARE & ~sb.box({x: (-0.1, 0.1), y: (-0.1, 0.1)})),
    (sqrt((x - y) ** 2 + (x - 1) ** 2) + sqrt((x * y - 1) ** 2), SQUARE),
    (sqrt(abs(x - y)) + sqrt(Max(x, 0)) + sqrt(1 - sin(x) ** 2) + sqrt(x - Min(x, y)), SQUARE),
    (Piecewise((sqrt(x + y), x + y >= 0), (1 / (x + y), True)), SQUARE),
    (Piecewise((1 / x, abs(x) > 0.1), (0, True)), SQUARE),
    (Piecewise((1, (x > 0) & (log(x) > 0)), (0, True)), SQUARE),
    (Piecewise((x, x > 0), (y, x <= 0)) + Piecewise((CANCELLING, x > 0), (0, True)), SQUARE),
    (1 / (2 * w - 1) + (x + 1) ** Uniform("v", 1, 2) + sp.tan(x / 2), SQUARE),
]


@pytest.mark.parametrize(("f", "safe"), DEFINED, ids=lambda part: str(part)[:30])
def test_a_defined_step_costs_nothing(f, safe):
    def hazards(safe):
        return open_hazards(game_of(sb.Safety(sb.System([x, y], [f, y], COIN), safe=safe, horizon=1)._model))

    assert not hazards(safe)
    assert safe is SQUARE or hazards(SQUARE)


def test_boxes_say_where_the_step_is_surely_defined():
    dynamics = staying(Max(-3, log(x)))._model.dynamics
    sides = [variable([Interval(fmpq(k), fmpq(k + 1)) for k in range(-2, 3)])]
    with np.errstate(all="ignore"):
        assert Boxes(Frame(sides, dynamics.terms), sides).surely_defined(dynamics.step).tolist() == [0, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("f", "values", "start", "truth"),
    [(x**w, [1, 3], -0.5, 1), (x**w, [1, 2, 3, 4], -0.5, 0.5), ((-2) ** w / 5, [1, 2], -0.5, 0.5)],
    ids=str,
)
def test_a_power_of_a_negative_base(f, values, start, truth):
    spec = staying(f, start, (-1, -0.1), 1, noise={w: sb.Discrete(values)})
    lower, upper = (sb.certify_on_grid(spec, cells=30, side=side).bound for side in ("lower", "upper"))
    assert truth - 1e-6 <= lower <= truth <= upper <= truth + 1e-6


def test_a_power_of_zero():
    spec = staying(x**w, 0, (-0.5, 0.5), 1, noise={w: sb.Discrete([0, 1, 2, 3])})
    lower, upper = (sb.certify_on_grid(spec, cells=10, side=side).bound for side in ("lower", "upper"))
    assert 0.7499 < lower <= 0.75 <= upper < 0.7501


@pytest.mark.parametrize("deviations", [5, 6, 7])
def test_an_undefined_tail_costs_about_its_mass(deviations):
    spec = staying(x / 2 + sqrt(1 + Normal("n", 0, 1) / deviations) / 100, horizon=1)
    assert 1 <= (1 - sb.certify_on_grid(spec, cells=10).bound) / stats.norm.sf(deviations) < 10


def test_a_pole_in_weak_noise_gets_slices_enough():
    assert sb.certify_on_grid(staying(x / 2 - log(Uniform("v", 0, 1)) / 100), cells=50).bound > 0.99


@pytest.mark.parametrize(
    "f", [0.01 / (x - 0.37), sp.atan(1 / (x - 0.37)) / 9, Piecewise((x / 2, x > 0.37), (x / 3, x < 0.37))], ids=str
)
def test_a_lone_undefined_state_is_an_error_only_at_the_start(f):
    assert sb.certify_on_grid(staying(f + N), cells=50).bound > 0.99
    with pytest.raises(UndefinedStep, match=r"is undefined at x = 0\.37"):
        sb.certify_on_grid(staying(f + N, start=0.37), cells=50)
    # Half of these runs land on it.
    landing = Piecewise((0.37 * w, x < 0), (sin(f) / 9, True))
    assert sb.certify_on_grid(staying(landing, noise=COIN), cells=50).bound <= 0.5


@pytest.mark.parametrize("split", [False, True])
def test_a_finer_grid_keeps_the_controller(split):
    proof = sb.load(FILES[0].with_name("controller_with_a_tail.json"))._checked.proofs[0].proof
    coarse = dataclasses.replace(proof.grid, axes=(GridAxis(fmpq(-1), fmpq(1), 4, split),), slices=2)
    table = np.arange(coarse.shape[0]).reshape(1, 1, -1)
    states = np.arange(-40, 41)[:, None] / 32
    grids = list(finer_grids._finer(dataclasses.replace(proof, grid=coarse, controller=table), 1e9))
    for finer in grids:
        inside = finer.controller[0, 0][locate(finer.grid.axes, states)]
        assert inside.tolist() == table[0, 0][locate(coarse.axes, states)].tolist()
    assert grids


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_released_files(path):
    if path.stem.startswith("false"):
        with pytest.raises(sb.ProofError, match=r"hold (log|sqrt)\(.*cannot be shown to be defined.*negative"):
            sb.load(path)
    else:
        assert sb.load(path).bound == pytest.approx(float(Fraction(json.loads(path.read_bytes())["bound"])), abs=1e-15)
