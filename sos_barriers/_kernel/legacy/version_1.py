"""What format version 1 could not hold, and its rule for rounded moments."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from flint import fmpq

from ..._errors import ModelError, ProofError
from ..exact.chebyshev import majorant
from ..exact.intervals import Interval
from ..exact.polynomials import Poly, constant_term
from ..model.model import Model

# Version 1 leaves no room for the errors of moments, and states that it assumes them away. That is accepted only
# if, within each witness's frame and summed over the steps, their bounds come to no more than this. The errors
# themselves are tens of times smaller.
_MAX_UNPAID = fmpq(1, 10)


def refuse_newer_content(model: Model, specification: dict[str, Any]) -> None:
    """Raises a `ModelError` if a file's specification, read as `model`, needs a later version."""
    if not is_plain(model) or any(_states_errors(entry["law"]) for entry in specification["noise"]):
        raise ModelError("Its specification holds something that format version 1 does not have.")


def refuse_unpaid_errors(errors: Iterable[tuple[Poly, Iterable[tuple[fmpq, fmpq]]]], weight: Any) -> None:
    """Raises a `ProofError` if the errors of moments could matter. Each comes with the frame of its witness.

    `weight` is the most that the bound multiplies an error of one condition by.
    """
    boxes = ((error, tuple(Interval(c - r, c + r) for c, r in frame)) for error, frame in errors)
    unpaid = max((constant_term(majorant(error, box)) for error, box in boxes), default=0)
    if unpaid and unpaid * weight > _MAX_UNPAID:
        raise ProofError(
            "This file of format version 1 takes rounded moments as exact, and its degree magnifies their errors "
            "enough to make its bound false. Certify its specification again."
        )


def is_plain(model: Model) -> bool:
    """Whether it is a polynomial system with an initial set and a horizon, under safety or reach-avoid."""
    return model.kind != "temporal" and model.dynamics.is_polynomial and model.has_initial and model.horizon < math.inf


def _states_errors(law: dict[str, Any]) -> bool:
    """Whether a saved law has bounds on its errors, which a proof of version 1 would not pay for."""
    return "radii" in law or "mass_error" in law or ("of" in law and _states_errors(law["of"]))
