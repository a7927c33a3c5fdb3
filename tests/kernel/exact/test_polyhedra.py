"""Bounding boxes of polyhedra, against SciPy's linear programs."""

import numpy as np
import pytest
from flint import fmpq
from scipy.optimize import linprog

from sos_barriers._kernel.exact.floats import decimal_of, rounded
from sos_barriers._kernel.exact.intervals import INF, Interval
from sos_barriers._kernel.exact.polyhedra import faces_from, polyhedron_box
from sos_barriers._kernel.exact.polynomials import ring
from sos_barriers._kernel.exact.ranges import enclosure


def faces(normals, offsets):
    xs = ring(normals.shape[1]).gens()
    rows = zip(normals, offsets, strict=True)
    return [decimal_of(b) - sum(decimal_of(a) * x for a, x in zip(row, xs, strict=True)) for row, b in rows]


def drawn(seed):
    """Small integers make parallel faces, degenerate vertices, and empty and unbounded sets common."""
    rng = np.random.default_rng(seed)
    count = 14 if seed % 10 == 0 else int(rng.integers(2, 5))
    normals = rng.integers(-2, 3, (int(rng.integers(1, 3 * count + 1)), count)).astype(float)
    normals[:, 0] += ~normals.any(axis=1)
    ends = [(fmpq(-3) if rng.random() < 0.3 else -INF, fmpq(2) if rng.random() < 0.3 else INF) for _ in range(count)]
    return normals, rng.integers(-2, 5, len(normals)), tuple(Interval(*pair) for pair in ends)


def in_floats(box):
    return np.array([(rounded(side.lo, -1), rounded(side.hi, 1)) for side in box])


def reference(normals, offsets, box):
    def least(costs):
        return linprog(costs, normals, offsets, bounds=in_floats(box))

    if least(np.zeros(len(box))).status == 2:
        return None
    ends = [[(sign, least(sign * unit)) for sign in (1, -1)] for unit in np.eye(len(box))]
    return np.array([[sign * (end.fun if end.status == 0 else -np.inf) for sign, end in pair] for pair in ends])


@pytest.mark.parametrize("seed", range(40))
def test_the_box_is_the_least_one(seed):
    normals, offsets, box = drawn(seed)
    found, expected = polyhedron_box(box, faces(normals, offsets)), reference(normals, offsets, box)
    assert found is None if expected is None else in_floats(found) == pytest.approx(expected)


def test_bad_suggestions_cost_only_tightness():
    rng = np.random.default_rng(0)

    def at_random(faces, goals, count):
        while True:
            yield rng.integers(len(faces), size=rng.integers(count + 2)).tolist()

    for normals, offsets, box in map(drawn, range(80)):
        if least := polyhedron_box(box, faces(normals, offsets)):
            with faces_from(at_random):
                loose = polyhedron_box(box, faces(normals, offsets))
            assert all(map(Interval.holds, loose, least))


def test_a_square_from_cosines_is_bounded():
    angles = np.pi / 2 * np.arange(4)
    box = polyhedron_box((Interval(),) * 2, faces(np.column_stack([np.cos(angles), np.sin(angles)]), np.ones(4)))
    assert in_floats(box) == pytest.approx(np.array([[-1, 1], [-1, 1]]))


def test_a_hundred_states_under_a_dense_face():
    weights = np.random.default_rng(0).uniform(1, 2, (1, 100))
    box = polyhedron_box((Interval(fmpq(0)),) * 100, faces(weights, [1]))
    assert box == tuple(Interval(fmpq(0), 1 / decimal_of(weight)) for weight in weights[0])


def test_a_strip_that_a_rounding_tilts_stays_unbounded():
    box = polyhedron_box((Interval(), Interval(fmpq(-1))), faces(np.array([[np.cos(np.pi / 2), 1]]), [1]))
    assert box[0] == Interval()


def test_a_linear_polynomials_range_is_that_at_the_corners():
    box = tuple(Interval(fmpq(-k), fmpq(k * k)) for k in range(1, 41))
    xs = ring(40).gens()
    for poly in 3 * xs[11] - xs[2] + 5, xs[39] / 2 - 7 * xs[0], sum((-2) ** k * x for k, x in enumerate(xs)), 0 * xs[0]:
        rising = [poly.derivative(k)(*[0] * 40) > 0 for k in range(40)]
        ends = (poly(*(s.hi if up == high else s.lo for s, up in zip(box, rising, strict=True))) for high in (0, 1))
        assert enclosure(poly, box) == Interval(*ends)
