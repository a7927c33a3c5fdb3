"""Every use of a private name of SumOfSquares.py or PICOS. pyproject.toml pins the versions that have them."""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import picos
import sympy as sp
from picos.modeling.strategy import NoStrategyFound, Strategy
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


def record_failure(prob: picos.Problem, status: str, apply: bool) -> picos.Solution:
    """An empty solution. With `apply`, `prob.status` tells of the failure, and all values stay as they were."""
    solution = picos.Solution({}, problem=prob, problemStatus=status)
    solution.claimedStatus = status
    if apply:
        prob._last_solution = solution
    return solution


def solve_reformulated(
    prob: picos.Problem,
    options: Mapping[str, Any],
    accepts: Callable[[picos.Problem], bool],
    solve: Callable[[picos.Problem], picos.Solution],
) -> picos.Solution | None:
    """Has PICOS rewrite the model as it would for cvxopt, and carry our solution back. None if we cannot."""
    options = {**options, "solver": "cvxopt", "primals": None, "duals": None}
    try:
        strategy = Strategy.from_problem(prob, **options)
    except NoStrategyFound:
        return None
    last = strategy.reforms[-1]

    def execute() -> picos.Solution:
        if not accepts(last.output):
            raise NoStrategyFound
        return solve(last.output)

    last.successor = SimpleNamespace(execute=execute)
    try:
        return strategy.execute(**options)
    except NoStrategyFound:
        return None
