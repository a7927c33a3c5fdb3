"""A condition with a sine or another smooth function in it, as polynomials whose degree monomials can bear.

E v(f) is then a polynomial of a very high degree, with tiny high Chebyshev terms. The batched lowering cuts these off,
and the checker bounds them. The literal lowering cuts the same ones, and halves the piece while the rest is too long.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flint import fmpq

from .._kernel.exact.chebyshev import from_chebyshev, size_of, to_chebyshev
from .._kernel.exact.numbers import from_float, to_float
from .._kernel.exact.pieces import Piece
from .._kernel.exact.polynomials import Poly, from_terms, rescaled, terms_of
from .._kernel.exact.ranges import bisect
from .._polynomial.sos.lowering import Identity
from .._polynomial.sos.putinar import Multiplier
from .._solvers.program import Indices
from .binding import Combination

# Beyond about this degree, a Gram matrix in monomials on [-1, 1] is too ill-conditioned to solve for.
_MAX_DEGREE = 20
_NEGLIGIBLE = fmpq(1, 10**8)
_MAX_HALVINGS = 6


class Putinar(NamedTuple):
    """The claim that p ≥ 0 where each g ≥ 0 and each h = 0. Each has the exponents of its multiplier's basis."""

    p: Combination
    inequalities: list[tuple[Poly, Indices]]
    equalities: list[tuple[Poly, Indices]]


def truncated(p: Combination, identity: Identity, degree: int) -> Iterator[Putinar]:
    """Claims that together are the identity's condition, but for negligible terms. `degree` is that of v.

    Each is in the coordinates that scale its part of the piece to [−1, 1].
    """
    layout, case = identity.layout, identity.condition.case
    assert case is not None
    whole, full = case.piece, 2 * int(layout.squares[0].powers.sum(axis=1).max())
    plain = max([case.raised(degree), *(int(g.total_degree()) for g in (*whole.multiplicands, *whole.equalities))])
    top, caps = min(full, max(_MAX_DEGREE, plain + plain % 2 + 2)), 2 * layout.squares[0].powers.max(axis=0)

    def cut(series: Poly) -> Poly:
        kept = {k: c for k, c in terms_of(series).items() if sum(k) <= top and (np.array(k) <= caps).all()}
        return from_terms(len(caps), {k: from_float(to_float(c)) for k, c in kept.items()})

    def on(piece: Piece, halvings: int) -> Iterator[Putinar]:
        frame = [(s.centre, s.radius) if s.bounded else old for s, old in zip(piece.box, layout.frame, strict=True)]
        series = {symbol: to_chebyshev(rescaled(part, frame)) for symbol, part in p.items()}
        if top < full and halvings and any(size_of(s - cut(s)) > _NEGLIGIBLE * size_of(s) for s in series.values()):
            for half in bisect(piece.box, whole.box, list(p.values())):
                yield from on(replace(piece, box=half), halvings - 1)
            return

        def multiplier(m: Multiplier, factor: Poly, times: int) -> tuple[Poly, Indices]:
            local, fits = rescaled(factor, frame), times * m.powers.sum(axis=1) <= top - int(factor.total_degree())
            return local / max(map(abs, local.coeffs())), m.powers[fits]

        yield Putinar(
            {symbol: from_chebyshev(cut(s)) for symbol, s in series.items()},
            [multiplier(m, piece.multiplicands[whole.multiplicands.index(m.factor)], 2) for m in layout.squares[1:]],
            [multiplier(m, m.factor, 1) for m in layout.equalities],
        )

    return on(whole, _MAX_HALVINGS)
