"""Cases against the user's own expressions, evaluated by SymPy at 50 digits.

At each state some case must hold it, and there the case's mean must be within its error of the true one.
"""

import itertools

import pytest
import sympy as sp
from flint import fmpq
from sympy import Abs, Max, Min, Piecewise, atan, cos, exp, log, pi, sign, sin, sqrt, tan, tanh

import sos_barriers as sb
from sos_barriers._kernel.exact.polynomials import ring
from sos_barriers._kernel.game.cases import cases_on
from sos_barriers._kernel.game.domain import automatic_box
from sos_barriers._kernel.game.game import game_of
from sos_barriers._model.expressions import to_sympy
from sos_barriers._model.specs import exact_model

x, y, w, d = sp.symbols("x y w d")
LAW = {sp.Rational(-1, 4): sp.Rational(1, 2), sp.S.Zero: sp.Rational(1, 3), sp.S.Half: sp.Rational(1, 6)}
GRID = [sp.Rational(k, 4) for k in (-4, -3, -1, 0, 1, 2, 4)]
half = sp.S.Half

# The next x, and the true value of each extra variable that a case may have.
STEPS = [
    (sin(3 * x) * y + w, []),
    (cos(x + y) * (1 + w), []),
    (sin(x + cos(x)) + exp(y) * w, []),
    (tanh(20 * x) + w, []),
    (atan(5 * x) + tan(y) + log(x + 2), []),
    (x / (3 + y) + 2**x + (x + 3) ** sp.Rational(17, 10), []),
    (pi * x + sqrt(2) * y * w, []),
    (Max(-half, Min(half, x + y)) + w, []),
    (Abs(x - Abs(y)) + sign(x) * w, []),
    (Piecewise((x + w, (x > 0) & (y <= 0)), (2 * w, sp.Eq(x, 0)), (y, sp.Ne(y, half)), (1, True)), []),
    (Piecewise((1 / x, x >= half), (log(-x), x < -half), (0, True)), []),
    (Piecewise((1, x >= pi / 8), (sp.Max(sin(y), half), True)), []),
    (Piecewise((1, sin(x * y) > sp.Rational(1, 5)), (0, True)), []),
    (sin(x + w) + Piecewise((y, x + w > 0), (w, True)), []),
    (sqrt(Abs(x)) + w, [sqrt(Abs(x))]),
    (sqrt(x**2 + y**2), [sqrt(x**2 + y**2)]),
    (1 / (x**2 + sp.Rational(1, 100)), [1 / (x**2 + sp.Rational(1, 100))]),
    (sin(20 * x * y), [sin(20 * x * y)]),
    (x * d + w, [d]),
    (sin(x + d) + Max(d, y), [d]),
]


def exactly(number):
    number = sp.Rational(sp.N(number, 50)) if not number.is_Rational else number
    return fmpq(int(number.p), int(number.q))


def is_in(piece, point):
    """Up to the rounding of the point itself."""
    tiny = fmpq(1, 10**40)
    inside = all(side.lo + -tiny <= c <= side.hi + tiny for side, c in zip(piece.box, point, strict=True))
    return inside and all(g(*point) >= -tiny for g in piece.constraints)


def game_for(f, safe):
    limits = {d: (-1, half)} if f.has(d) else None
    system = sb.System([x, y], [f, y / 2], {w: sb.Discrete(list(LAW), list(LAW.values()))}, disturbances=limits)
    return game_of(exact_model(sb.Safety(system, initial=sb.point({x: 0, y: 0}), safe=safe, horizon=1)))


def assert_covered(game, f, extras):
    (piece,), (a, b) = game.running_pieces, ring(2).gens()
    v = a**3 - 2 * a * b + a**2 + 1
    cases = [(case, *case.expect(v)) for case in cases_on(game, piece)]
    ends = automatic_box(game)[0]
    for state in itertools.product(GRID, GRID[1::2], [-1, 0, half] if f.has(d) else [0]):
        at = dict(zip((x, y, d), map(sp.S, state), strict=True))
        images = {value: f.subs(at | {w: value}) for value in LAW}
        mean = exactly(sum(LAW[value] * to_sympy(v, [image, at[y] / 2]) for value, image in images.items()))
        point = [exactly(z.subs(at)) for z in (x, y, *extras)]
        assert any(
            is_in(case.piece, here := point[: len(case.piece.box)])
            and abs(m(*here) - mean) <= error(*here) + fmpq(1, 10**35)
            and error(*here) < fmpq(1, 10**9)
            for case, m, error in cases
        ), state
        assert all(ends.lo <= exactly(image) <= ends.hi for image in images.values())


@pytest.mark.parametrize(("f", "extras"), STEPS, ids=[str(f) for f, _ in STEPS])
def test_every_true_step_is_in_a_case(f, extras):
    assert_covered(game_for(f, sb.box({x: (-1, 1), y: (-1, 1)})), f, extras)


@pytest.mark.parametrize(("f", "extras"), [(pi * x + sqrt(2) * y * w, []), (y + sin(2 * x), [sin(2 * x)])], ids=str)
def test_the_same_on_an_unbounded_set(f, extras):
    assert_covered(game_for(f, sb.box({x: (-1, 1), y: (-1, None)})), f, extras)


@pytest.mark.parametrize(
    ("f", "count"),
    [(Max(-half, Min(half, x)), 3), (sign(x), 3), (Abs(x) + Piecewise((1, x >= 0), (0, True)), 2)],
    ids=str,
)
def test_no_case_is_made_for_an_empty_set(f, count):
    game = game_for(f, sb.box({x: (-1, 1), y: (-1, 1)}))
    assert len(cases_on(game, *game.running_pieces)) == count
