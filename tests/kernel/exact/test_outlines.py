"""Sets with many obstacles: their outlines against plain floats, and the grids that use them."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from flint import fmpq
from sympy.stats import Normal

import sos_barriers as sb
from sos_barriers._kernel.exact import outlines
from sos_barriers._kernel.exact.outlines import boxed, is_empty, is_intricate, outline
from sos_barriers._kernel.exact.polynomials import ring
from sos_barriers._kernel.exact.sets import AllOf, AnyOf, Atom, complement, contains

X, Y = ring(2).gens()
SHAPES = ["square", "disc", "slanted"]


def inequalities(shape, p, q, size):
    """Each is at least 0 inside the shape. They serve for polynomials, symbols and floats alike."""
    if shape == "disc":
        return [size**2 - p**2 - q**2]
    p, q = (p + q / 2, q - p / 2) if shape == "slanted" else (p, q)
    return [size - p, size + p, size - q, size + q]


def figure(shape, a, b, size):
    """In hundredths."""
    polys = inequalities(shape, X - fmpq(a, 100), Y - fmpq(b, 100), fmpq(size, 100))
    return AllOf(tuple(Atom(poly, ">=") for poly in polys))


def centres(count):
    rng = np.random.default_rng(0)
    return (rng.integers(20, 90, (count, 2)) * rng.choice([-1, 1], (count, 2))).tolist()


@pytest.mark.parametrize("shape", SHAPES)
def test_an_outline_holds_its_set_and_boxes_do_not_change_it(shape):
    obstacles = AnyOf(tuple(figure(shape, a, b, 9) for a, b in centres(12)))
    free = AllOf((figure(shape, 0, 0, 100), complement(obstacles)))
    points = [[fmpq(k, 100) for k in row] for row in np.random.default_rng(1).integers(-130, 130, (150, 2)).tolist()]
    for tree in free, AllOf((free, complement(figure("disc", 0, 0, 50)))), AnyOf((free, figure(shape, 99, 0, 30))):
        boxes, same = outline(tree, 2), boxed(tree, 2, by_parts=True)
        assert is_intricate(tree) and not is_empty(tree, 2) and all(side.bounded for box in boxes for side in box)
        for point in points:
            inside = any(all(side.lo <= x <= side.hi for side, x in zip(box, point, strict=True)) for box in boxes)
            assert contains(same, point) == contains(tree, point) <= inside


@pytest.mark.parametrize("shape", SHAPES)
def test_emptiness_among_obstacles(shape):
    (a, b), *_ = spots = centres(12)
    free = complement(AnyOf(tuple(figure(shape, *spot, 9) for spot in spots)))
    assert is_empty(AllOf((free, figure("square", a, b, 1))), 2)
    assert is_empty(AllOf((free, figure(shape, 0, 0, 10), complement(figure("square", 0, 0, 99)))), 2)
    # No drawn point lies on a line, so this one is decomposed.
    assert not is_empty(AllOf((free, figure("square", 0, 0, 5), Atom(X - 3 * Y, "=="))), 2)


def room_with(shape, count, kind):
    x, y = sp.symbols("x y")
    obstacles = [inequalities(shape, 100 * x - a, 100 * y - b, 6) for a, b in centres(count)]
    safe = sb.box({x: (-1, 1), y: (-1, 1)}) & ~sp.Or(*(sp.And(*(g >= 0 for g in some)) for some in obstacles))
    system = sb.System([x, y], [Normal("a", 0, 0.4), Normal("b", 0, 0.4)])
    if kind == "formula":
        formula = sb.always(safe) & sb.eventually(x >= 0.1)
        return sb.Temporal(system, initial=sb.point({x: 0, y: 0}), formula=formula, horizon=1)
    if kind == "map":
        return sb.Safety(system, safe=safe, horizon=1)
    return sb.ReachAvoid(system, initial=sb.point({x: 0, y: 0}), safe=safe, target=x >= 0.1, horizon=1)


@pytest.mark.parametrize(("shape", "kind"), [*zip(SHAPES, ["formula", "reach-avoid", "map"], strict=True)])
def test_a_grid_among_obstacles_is_right_and_splits_no_set_into_many_pieces(shape, kind, monkeypatch, tmp_path):
    decompose, sizes = outlines.decompose, []
    monkeypatch.setattr(outlines, "decompose", lambda *given: sizes.append(len(found := decompose(*given))) or found)
    spec, (x, y) = room_with(shape, 20, kind), np.random.default_rng(0).normal(0, 0.4, (2, 100_000))
    hits = [np.min(inequalities(shape, 100 * x - a, 100 * y - b, 6), axis=0) >= 0 for a, b in centres(20)]
    truth = np.mean((abs(x) <= 1) & (abs(y) <= 1) & ~np.any(hits, axis=0) & ((x >= 0.1) | (kind == "map")))
    lower, upper = (sb.certify_on_grid(spec, cells=200, side=side) for side in ("lower", "upper"))
    assert truth - 0.03 < lower.bound < truth + 0.005 and truth - 0.005 < upper.bound < truth + 0.03
    assert 0 < max(sizes) <= 24
    lower.save(tmp_path / "file.json")
    assert json.loads((tmp_path / "file.json").read_text())["version"] == 3
    assert sb.load(tmp_path / "file.json").bound == lower.bound


def test_a_released_file_among_obstacles_is_checked_on_all_its_pieces():
    certificate = sb.load(Path(__file__).parents[1] / "grid" / "released" / "obstacles.json")
    assert certificate.bound > 0 and not certificate._checked.proofs[0].proof.grid.outlined
