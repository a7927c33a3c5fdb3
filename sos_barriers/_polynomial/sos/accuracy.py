"""The margin that a condition needs where its expectation is only approximate, as with rounded moments or a sine."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ..._errors import ModelError
from ..._kernel.exact.chebyshev import majorant
from ..._kernel.exact.numbers import to_float
from ..._kernel.exact.polynomials import constant_term
from ..._kernel.game.cases import Case
from .ansatz import Chebyshev, cached_columns
from .putinar import relaxation_degree
from .window import axes_for, windows_for

_NEGLIGIBLE = 1e-7
# With moments that move a basis polynomial's expectation by this much, a solver would feed on their errors.
_HOPELESS = 10


@lru_cache(maxsize=256)
def truncation(ansatz: Chebyshev, case: Case) -> tuple[int, float]:
    """The degree at which to cut the Chebyshev series of E v(f), and the most that is cut from a basis polynomial.

    What is cut becomes part of the identity's remainder, which the checker bounds.
    """
    least = relaxation_degree(case.piece, case.raised(ansatz.degree))
    axes = axes_for(case.piece, ansatz.window, least)
    sizes = abs(cached_columns(ansatz, axes, case, 1, least))
    for degree in range(least, max(least, case.degree_after(ansatz.degree)) + 1, 2):
        cut = float(np.max(sizes[math.comb(len(axes) + degree, degree) :].sum(axis=0), initial=0))
        if cut <= _NEGLIGIBLE:
            break
    return degree, cut


@lru_cache(maxsize=256)
def shortfall(ansatz: Chebyshev, case: Case) -> float:
    """About the margin that a proof needs on this case. Raises a `ModelError` if the moments cannot bear the degree."""
    doubt = 0.0
    if inexact := [source.name for source in case.sources if not source.distribution.exact]:
        seen = windows_for(case.piece, ansatz.window)
        highest = (b for b, powers in zip(ansatz.basis, ansatz.powers, strict=True) if powers.max() == ansatz.degree)
        doubt = max(to_float(constant_term(majorant(case.expect(b)[1], seen))) for b in highest)
    if doubt > _HOPELESS:
        raise ModelError(
            f"The moments of the noise {', '.join(inexact)} are not known accurately enough for degree "
            f"{ansatz.degree}, which magnifies their errors to {doubt:.1g}. Lower the degree, give exact moments, "
            "or use certify_on_grid."
        )
    return doubt + (truncation(ansatz, case)[1] if case.is_curved else 0)
