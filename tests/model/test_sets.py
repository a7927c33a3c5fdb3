import itertools

import pytest
import sympy as sp
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy.stats import Normal, Uniform

import sos_barriers as sb
from examples.problems import example_1, example_2, ring
from sos_barriers._kernel.exact.numbers import from_float
from sos_barriers._kernel.exact.pieces import decompose
from sos_barriers._kernel.exact.sets import complement, contains
from sos_barriers._kernel.game.domain import automatic_box
from sos_barriers._kernel.game.game import game_of
from sos_barriers._kernel.game.regions import regions
from sos_barriers._model.sets import read_set
from sos_barriers._model.specs import exact_model
from sos_barriers._polynomial.templates import read_domain
from sos_barriers.testing import sets, specifications

x, y = sp.symbols("x y")
SQUARE = sb.box({x: (-1, 1), y: (-1, 1)})
# Halves land on boundaries, and sevenths miss them.
coordinates = st.integers(-6, 6).map(lambda k: fmpq(k, 2)) | st.integers(-21, 21).map(lambda k: fmpq(k, 7))


def tree_of(condition):
    return read_set(condition, [x, y], "The set", [], ())


def covered(pieces, point):
    return any(
        all(side.lo <= c <= side.hi for side, c in zip(piece.box, point, strict=True))
        and all(g(*point) >= 0 for g in (*piece.constraints, *piece.multiplicands))
        for piece in pieces
    )


def holds(condition, point):
    return bool(condition.subs({s: sp.Rational(str(c)) for s, c in zip((x, y), point, strict=True)}))


@settings(max_examples=4 * settings.default.max_examples)
@given(condition=sets([x, y], max_parts=4), points=st.lists(st.tuples(coordinates, coordinates), min_size=12))
def test_pieces_cover_a_set_and_its_complement(condition, points):
    tree = tree_of(condition)
    pieces = {True: decompose(tree, 2), False: decompose(complement(tree), 2)}
    for point in points:
        inside = holds(condition, point)
        assert contains(tree, point) == inside
        assert covered(pieces[inside], point)
        # Pieces are closed, so only a point off every boundary must be missing from the other side.
        nearby = point[0] + fmpq(1, 1009), point[1] + fmpq(1, 997)
        assert not covered(pieces[not holds(condition, nearby)], nearby)


@pytest.mark.parametrize(
    ("condition", "count"),
    [
        (~SQUARE, 4),
        (~sb.ball({x: 0, y: 0}, 1), 1),
        (SQUARE & ~sb.ball({x: 0, y: 0}, 0.5), 1),
        (SQUARE & ~sb.ball({x: 0, y: 0}, 2), 0),
        (SQUARE & (x + y >= 3), 0),
        ((x + y > 0) & (x + y <= 0), 0),
        ((x <= 0) | (x >= 0), 1),
        (sp.Eq(x**2, 1), 2),
        (abs(x) + abs(y) <= 1, 1),
    ],
    ids=str,
)
def test_empty_and_redundant_pieces_are_dropped(condition, count):
    assert len(decompose(tree_of(condition), 2)) == count


@pytest.mark.parametrize("condition", [sp.Xor(x > 0, y > 0), sp.Max(x, y) <= 1, sp.Ne(x, y), x * abs(y) >= 1], ids=str)
def test_other_notations(condition):
    for point in itertools.product(map(fmpq, range(-2, 3)), repeat=2):
        assert contains(tree_of(condition), point) == holds(condition, point)


@pytest.mark.parametrize(("spec", "radius"), [(example_1(), fmpq(3, 2)), (ring(3), fmpq(6, 5))])
def test_the_automatic_domain_is_the_tight_box(spec, radius):
    assert all((side.lo, side.hi) == (-radius, radius) for side in automatic_box(game_of(exact_model(spec))))


@given(spec=specifications(bounded=True))
def test_runs_stay_in_the_automatic_domain_until_they_stop(spec):
    model = exact_model(spec)
    sides = automatic_box(game_of(model))
    for run in sb.simulate(spec, runs=50, trajectories=True).trajectories:
        for state in run:
            point, slack = [from_float(c) for c in state], fmpq(1, 10**9)
            assert all(side.lo <= c + slack and c - slack <= side.hi for side, c in zip(sides, point, strict=True))
            if not contains(model.safe, point) or (model.target is not None and contains(model.target, point)):
                break


ROUND = sb.Safety(
    sb.System([x, y], [y / 2 + Uniform("w", -0.6, 0.6), x / 2]),
    initial=sb.point({x: 0, y: 0}),
    safe=sb.ball({x: 0, y: 0}, 1),
    horizon=3,
)
ONE_SIDED = sb.Safety(sb.System([x], [x / 2 + Normal("w", 0, 1) ** 2]), initial=sp.Eq(x, 0), safe=x**2 <= 1, horizon=2)


@pytest.mark.parametrize(
    ("spec", "enough", "too_small"),
    [
        (example_1(), abs(x) <= 1.5, abs(x) <= 1.4999999),
        (example_1(), x**2 <= 2.25, abs(x) < 1.5),
        (example_1(), x**4 <= 6, (x**4 <= 6) & (abs(x - 1.2) >= 0.001)),
        (example_2(), sp.true, abs(x) <= 10**9),
        (ROUND, sb.ball({x: 0, y: 0}, 1.15), sb.ball({x: 0, y: 0}, 1.09)),
        (ONE_SIDED, x >= -0.5, x >= -0.49),
    ],
    ids=str,
)
def test_a_given_domain_is_shown_to_hold_the_image_or_refused(spec, enough, too_small):
    model = exact_model(spec)
    assert regions(game_of(model), read_domain(enough, model)).stops
    with pytest.raises(sb.ModelError, match=r'cannot be shown to hold every state.*domain="auto"'):
        sb.certify(spec, degree=2, domain=too_small)
