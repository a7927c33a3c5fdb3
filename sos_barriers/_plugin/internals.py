"""Every use of a private name of SumOfSquares.py or PICOS. pyproject.toml pins the versions that have them."""

from collections.abc import Mapping
from typing import Any

import picos
import sympy as sp
from SumOfSquares import SOSProblem


def known_symbols(prob: SOSProblem) -> Mapping[sp.Symbol, Any]:
    """The symbols that already stand for something in the problem."""
    symbols: Mapping[sp.Symbol, Any] = prob._sym_var_map
    return symbols


def bind_symbol(prob: SOSProblem, symbol: sp.Symbol, expression: Any) -> None:
    """Makes a symbol stand for a PICOS expression, where SumOfSquares would invent a variable for it."""
    prob._sym_var_map[symbol] = expression


def affine_parts(expression: Any) -> tuple[Mapping[Any, Any], Any]:
    """Each variable's sparse coefficient, and the constant. The public form costs a pass over all variables."""
    return expression._sparse_linear_coefs, expression._constant_coef


def last_solution(prob: picos.Problem) -> picos.Solution | None:
    solution = prob._last_solution
    return solution[0] if isinstance(solution, list) else solution


def record_failure(prob: picos.Problem, status: str) -> None:
    """Makes `prob.status` tell of a failed solve, and leaves all values as they were."""
    solution = picos.Solution({}, problem=prob)
    solution.claimedStatus = status
    prob._last_solution = solution
