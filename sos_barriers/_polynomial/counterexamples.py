"""States at which a given barrier does worst in a condition. Floats find them, and rationals judge them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import sympy as sp
from flint import fmpq
from scipy.optimize import minimize

from .._estimates.policies import levels
from .._estimates.rationals import Point, short_decimal
from .._estimates.values import TooClose, value_of
from .._kernel.exact.intervals import Box
from .._kernel.exact.numbers import from_float, to_float
from .._kernel.exact.pieces import Piece
from .._kernel.exact.polynomials import Poly, rescaled
from .._kernel.exact.precision import working_precision
from .._kernel.game.cases import case_everywhere
from .._kernel.game.game import game_of
from .._model.sde import SDE
from .._model.specs import Specification, exact_model
from .._model.written import written
from .sos.window import windows_for

_MAX_DISTURBANCES = 243
_SAMPLES, _STARTS = 2000, 4
# A minimiser is rounded to each of these many digits, and moved inwards by as much in case it is on an open edge.
_RESOLUTIONS = (3, 6, 9, 13)


def worst_expectation(spec: Specification, v: sp.Expr, p: Poly, sign: int) -> Callable[[Point], fmpq]:
    """E v(f) at a state, under the disturbance that makes sign times it largest. If inexact, it errs low in that.

    `p` is v as an exact polynomial. A disturbance is tried at its ends and its middle. For an SDE it is the generator's
    value, Lv.
    """
    model = exact_model(spec)
    if model.dynamics.is_polynomial:
        mean, error = case_everywhere(game_of(model)).expect(p)
        return lambda point: mean(*point) - sign * error(*point)
    system, view = spec.system, written(model.dynamics)
    expected = system.generator(v) if isinstance(system, SDE) else system.expect(v)
    symbols = [*view.states, *(d.symbol for d in view.disturbances)]
    tried = list(itertools.islice(itertools.product(*(levels(d, 3) for d in view.disturbances)), _MAX_DISTURBANCES))

    def signed(point: Point, disturbance: tuple[sp.Expr, ...]) -> fmpq:
        with working_precision(200):
            try:
                values = [*point, *(value_of(d, {}) for d in disturbance)]
                value = sign * value_of(expected, dict(zip(symbols, values, strict=True)))
            except TooClose:  # On the very edge of a branch, so this state can show nothing.
                return -(fmpq(10) ** 100)
            return value if isinstance(value, fmpq) else value.lower().fmpq()

    return lambda point: sign * max(signed(point, disturbance) for disturbance in tried)


def near_minimisers(p: Poly, piece: Piece, window: Box) -> Iterator[Point]:
    """States with short decimals near local minima of p on the piece. They need not lie in it."""
    box = [s if s.bounded else s & (w + w + w) for s, w in zip(piece.box, windows_for(piece, window), strict=True)]
    if any(side.empty for side in box):
        return
    frame = [(side.centre, side.radius) for side in box]
    for u, inwards in _local_minima(rescaled(p, frame), [rescaled(g, frame) for g in piece.constraints]):
        for digits, moved in itertools.product(_RESOLUTIONS, (0, 4)):
            near = u + moved * 10.0**-digits * inwards
            pairs = zip(frame[: len(window)], near.tolist(), strict=False)
            yield tuple(short_decimal(c + r * from_float(x), r / 10**digits) for (c, r), x in pairs)


def _local_minima(p: Poly, constraints: Sequence[Poly]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Minimisers on [−1, 1]ⁿ where each constraint is at least 0, each with a direction into that set."""
    count = p.context().nvars()
    objective, *limits = (_in_floats(q) for q in (p, *constraints))
    samples = np.random.default_rng(0).uniform(-1, 1, (_SAMPLES, count))
    outside = sum((np.maximum(-g(samples), 0) for g in limits), np.zeros(_SAMPLES))
    for start in samples[np.lexsort((objective(samples), outside))[: 25 * _STARTS : 25]]:
        found = minimize(
            objective,
            start,
            method="SLSQP",
            jac="3-point",
            bounds=[(-1, 1)] * count,
            constraints=[{"type": "ineq", "fun": g} for g in limits],
            options={"ftol": 1e-16, "maxiter": 60},
        ).x
        if np.isfinite(found).all():
            yield found, (start - found) / max(np.abs(start - found).max(), 1e-300)


def _in_floats(poly: Poly) -> Callable[[np.ndarray], np.ndarray]:
    """The polynomial, scaled to coefficients of at most 1, as a function of one point or of rows of them."""
    size = max(map(abs, poly.coeffs()), default=fmpq(1))
    powers = np.array(poly.monoms(), dtype=int).reshape(-1, poly.context().nvars())
    coefficients = np.array([to_float(c / size) for c in poly.coeffs()])
    return lambda u: (u[..., None, :] ** powers).prod(axis=-1) @ coefficients
