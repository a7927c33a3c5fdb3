"""`prob.options` as settings for our solvers. Each option that is set is honoured or refused."""

from __future__ import annotations

import math
import numbers
import time
from typing import Any

import picos
from picos.modeling.options import OPTION_OBJS

from .._errors import ModelError
from .._solvers.choice import BACKENDS, read_solver
from .._solvers.optimum import Settings
from .._solvers.program import Controls
from .._solvers.tolerances import Tolerances

_KINDS = {"prim_fsb_tol": "primal", "dual_fsb_tol": "dual", "ipm_opt_tol": "gap"}
_HONOURED = {
    *(f"{measure}_{kind}" for measure in ("abs", "rel") for kind in _KINDS),
    *("solver", "max_iterations", "timelimit", "verbosity", "apply_solution", "primals", "duals"),
    *("assume_conic", "max_footprints", "verify_prediction", "strict_options", "license_warnings"),
}


def changed_options(options: Any) -> dict[str, Any]:
    return {option.name: options[option.name] for option in OPTION_OBJS if options[option.name] != option.default}


def read_settings(options: Any, solver: object) -> Settings:
    """Options that only other solvers have are passed to those, and refused for ours."""
    name, changed = read_solver(options.solver if solver is None else solver), changed_options(options)
    if name in (None, *BACKENDS):
        for option in sorted(set(changed) - _HONOURED):
            if option.partition("_")[0] not in set(picos.solvers.all_solvers()) - {"cvxopt"}:
                raise ModelError(
                    f"sos_barriers.solve cannot honour the option {option}={changed[option]!r}. "
                    "Leave it at its default, or call prob.solve()."
                )
    relative, absolute = (
        {kind: limit for suffix, kind in _KINDS.items() if (limit := _positive(changed, f"{measure}_{suffix}"))}
        for measure in ("rel", "abs")
    )
    iterations, seconds = _positive(changed, "max_iterations"), _positive(changed, "timelimit")
    return Settings(
        name,
        Controls(math.ceil(min(iterations, 10**6)) if iterations else None, options.verbosity > 0, changed),
        Tolerances(relative, absolute),
        time.monotonic() + (seconds or math.inf),
    )


def _positive(changed: dict[str, Any], name: str) -> float | None:
    value = changed.get(name)
    if value is not None and not (isinstance(value, numbers.Real) and float(value) > 0):
        raise ModelError(f"The option {name} must be a positive number or None, not {value!r}.")
    return None if value is None else float(value)
