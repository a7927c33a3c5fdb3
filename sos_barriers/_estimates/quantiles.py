"""Quantiles of the continuous laws. A law's own rule reaches no further into a tail than the weight of one node."""

import numpy as np
from scipy.special import ndtri

from .._exact.numbers import to_float
from .._model.noise.affine import Affine
from .._model.noise.gaussian import Gaussian
from .._model.noise.law import Law
from .._model.noise.named import Named
from .._model.noise.numerical import Numerical
from .._model.noise.rules import scipy_stats
from .evaluation import Floats


def quantiles_at(law: Law, shares: Floats) -> Floats | None:
    """A continuous map of rows that are uniform on the unit cube to rows with this law, or None if it has atoms."""
    if isinstance(law, Named) and not (law._family.on_integers or law._family.degenerate(*law._floats)):
        return np.asarray(law._family.scipy(scipy_stats(), *law._floats).ppf(shares))
    if isinstance(law, Numerical) and not law.density.on_integers:
        return law._quantile(shares.ravel())[:, None] + to_float(law.origin)
    if isinstance(law, Gaussian):
        mean, factor = law._floats
        return np.asarray(mean + ndtri(shares[:, : len(factor)]) @ factor) if len(factor) else None
    if isinstance(law, Affine) and (values := quantiles_at(law.base, shares)) is not None:
        return law._image(values)
    return None
