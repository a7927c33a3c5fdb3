"""Sets and states with irrational constants, against SymPy's evaluation of what the user wrote."""

import itertools

import pytest
import sympy as sp
from flint import fmpq

import sos_barriers as sb
from sos_barriers._kernel.exact.intervals import Interval
from sos_barriers._kernel.exact.pieces import decompose, widened
from sos_barriers._kernel.exact.rounding import decide
from sos_barriers._kernel.exact.sets import AllOf, Atom, atoms_of, complement, contains
from sos_barriers._model.places import surely_in
from sos_barriers._model.sets import read_set, set_to_sympy
from sos_barriers._model.specs import exact_model, read_place

x, y = sp.symbols("x y")
ROOT, COS, SIN = sp.sqrt(2), sp.cos(1), sp.sin(1)
HAIR = sp.Rational(1, 10**60)
DISC = sb.ball({x: 0, y: 0}, 1)
TURNED = (abs(COS * x + SIN * y) <= 1) & (abs(COS * y - SIN * x) <= 1)


def narrowed(tree, count):
    return complement(widened(complement(tree), count))


def tree_of(condition):
    return read_set(condition, [x, y], "The set", [], ())


def covered(pieces, point):
    return any(
        all(side.lo <= c <= side.hi for side, c in zip(piece.box, point, strict=True))
        and all(g(*point) >= 0 for g in piece.constraints)
        for piece in pieces
    )


def along(t):
    return COS - t * SIN, SIN + t * COS


# A set, and points of its boundary.
SETS = {
    "interval": (abs(x) <= ROOT, [(ROOT, 0), (-ROOT, 5)]),
    "half-plane": (COS * x + SIN * y <= 1, [along(t) for t in (0, 3, -3, 10**30, -(10**30), 10**50)]),
    "turned square": (TURNED, [along(t) for t in (0, 1, -1)]),
    "ball": (sb.ball({x: sp.pi, y: -ROOT}, sp.E), [(sp.pi + sp.E * COS, sp.E * SIN - ROOT)]),
    "parabola": (x**2 <= sp.pi * y, [(t, t**2 / sp.pi) for t in (1, -(10**20))]),
    "hyperbola": (sp.pi * x * y + x >= 1, [(t, (1 - t) / (t * sp.pi)) for t in (2, -2, 10**20)]),
    "ellipse": (x**2 + ROOT * x * y + y**2 > 2, [(ROOT, 0), (ROOT, -2)]),
    "cubic": (x**3 - sp.pi * x >= 0, [(sp.sqrt(sp.pi), 0), (-sp.sqrt(sp.pi), 0)]),
}


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("again", [False, True], ids=["as written", "as loaded"])
def test_no_state_is_carried_across_a_boundary(name, again):
    condition, boundary = SETS[name]
    tree = tree_of(condition)
    if again:
        for atom in atoms_of(tree):
            object.__setattr__(atom, "__class__", Atom)
        tree = tree_of(set_to_sympy(tree, [x, y]))
    pieces = {True: decompose(tree, 2), False: decompose(complement(tree), 2)}
    outer, inner, seen = widened(tree, 2), narrowed(tree, 2), set()
    for edge, step in itertools.product(boundary, (HAIR, sp.Rational(1, 1000))):
        for moves in itertools.product((step, -2 * step), repeat=2):
            near = [sp.Rational(str(sp.N(c, 150))) + move for c, move in zip(edge, moves, strict=True)]
            point = [fmpq(c.p, c.q) for c in near]
            gaps = {side: (side.lhs - side.rhs).subs({x: near[0], y: near[1]}) for side in condition.atoms(sp.Rel)}
            truth = bool(condition.xreplace({s: s.func(gap.evalf(30, maxn=400), 0) for s, gap in gaps.items()}))
            answer = decide(tree, tuple(Interval(c, c) for c in point))
            assert answer in (truth, None) and covered(pieces[truth], point)
            assert contains(inner, point) <= truth <= contains(outer, point)
            if step > HAIR and max(map(abs, near)) < 100:
                assert answer == truth and not covered(pieces[not truth], point)
            seen.add(truth)
    assert seen == {True, False}


@pytest.mark.parametrize(
    ("condition", "count"),
    [
        (TURNED, 1),
        (~sb.ball({x: sp.pi, y: ROOT}, 1), 1),
        (DISC & (COS * x + SIN * y <= 0.5), 1),
        ((x + y) / ROOT <= 1, 1),
        (sb.box({x: (0, ROOT)}) & ~sb.box({x: (-ROOT, ROOT)}), 0),
        (sp.Eq(x, sp.pi) & (2 * x > 2 * sp.pi), 0),
        (sp.Eq(x, ROOT + HAIR) & (x > ROOT), 1),
        (TURNED & (COS * x + SIN * y > 1), 0),
    ],
    ids=str,
)
def test_enclosing_adds_no_needless_piece(condition, count):
    assert len(decompose(tree_of(condition), 2)) == count


def test_constants_that_cancel_leave_an_exact_set():
    notes = []
    assert read_set(ROOT * x + ROOT * y <= 2 * ROOT, [x, y], "It", notes, ()) == tree_of(x + y <= 2) and not notes


def halving(initial, safe=DISC):
    return sb.Safety(sb.System([x, y], [x / 2, y / 2]), initial=initial, safe=safe, horizon=3)


ON_THE_EDGE = [
    ((ROOT / 2, ROOT / 2), DISC, True),
    ((COS, SIN), DISC, True),
    ((COS, SIN), x**2 + y**2 < 1, False),
    ((COS + HAIR, SIN), DISC, False),
    ((COS - HAIR, SIN), x**2 + y**2 < 1, True),
    ((COS, SIN), TURNED, True),
    ((ROOT, 0), x**2 <= 2, True),
    ((ROOT, 0), abs(x) < ROOT, False),
    ((sp.Rational(str(sp.pi.evalf(70))) + HAIR, 0), abs(x) <= sp.pi, False),
    ((sp.Rational(str(sp.pi.evalf(70))) - HAIR, 0), abs(x) <= sp.pi, True),
]


@pytest.mark.parametrize(("state", "safe", "inside"), ON_THE_EDGE, ids=lambda value: str(value)[:24])
def test_a_state_on_the_edge_is_on_its_true_side(state, safe, inside):
    model = exact_model(halving(sb.point({x: state[0], y: state[1]}), safe))
    place = read_place(state, model, "It")
    assert place.is_in(model.safe) is inside and contains(model.safe, place.point) is inside
    assert place.is_in(model.initial)
    assert not decompose(AllOf((model.initial, complement(model.safe) if inside else model.safe)), 2)
    assert decompose(AllOf((model.initial, model.safe if inside else complement(model.safe))), 2)


@pytest.mark.parametrize("top", [ROOT, sp.sqrt(3), sp.pi])
def test_a_rounded_end_is_moved_to_where_it_is_surely_inside(top):
    tree, end = tree_of(sb.box({x: (0, top), y: (-top, 0)})), fmpq(str(sp.Rational(str(top.evalf(40)))))
    first, second = (sp.Rational(str(side.lo)) for side in surely_in(tree, (end, -end)))
    assert top - 1e-15 < first < top and -top < second < 1e-15 - top
    assert surely_in(tree, (end + fmpq(1, 10**9), -end)) is None
