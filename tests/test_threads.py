"""Calls from several threads leave the settings of the process as they were, and do not change each other's."""

import re
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mpmath
import pytest
import sympy as sp
import sympy.stats as sym
from flint import ctx
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import sos_barriers as sb
from sos_barriers._kernel.exact.precision import working_precision
from sos_barriers._solvers.choice import one_thread

PACKAGE = Path(sb.__file__).parent
x, w = sp.symbols("x w")


def blas_threads():
    return {pool["filepath"]: pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_only_one_file_sets_a_global_precision():
    setting = re.compile(r"\b(ctx|mp|mpmath|flint\w*)\.((work|extra)(prec|dps)\b|(prec|dps) *[-+*]?=[^=])|\bworkprec\(")
    files = [path.name for path in PACKAGE.rglob("*.py") if setting.search(path.read_text(encoding="utf-8"))]
    assert files == ["precision.py"]


def test_a_thread_cannot_lower_the_precision_of_another():
    before, entered = ctx.prec, threading.Event()

    def coarse():
        with working_precision(20):
            entered.set()
            return ctx.prec

    with ThreadPoolExecutor(1) as pool:
        with working_precision(300):
            other = pool.submit(coarse)
            assert not entered.wait(0.05) and ctx.prec == 300
        assert other.result() == 20
    assert ctx.prec == before


def test_the_precision_comes_back_after_an_error_in_nested_blocks():
    before = ctx.prec
    with pytest.raises(ZeroDivisionError), working_precision(100), working_precision(200):
        raise ZeroDivisionError
    assert ctx.prec == before


def test_the_limit_on_blas_lasts_until_the_last_solve_ends():
    with threadpool_limits(2, user_api="blas"):
        before, first, second = blas_threads(), one_thread(), one_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = blas_threads()
        second.__exit__(None, None, None)
        assert 2 in before.values() and 1 in during.values() and blas_threads() == before


def test_calls_from_several_threads():
    def bound(k):
        noise = [sym.Logistic("w", 0, 0.1), stats.lognorm(0.2, -1), stats.logistic(0, 0.1)][k % 3]
        system = sb.System(x, sp.sin(x) * sp.erf(sp.Rational(1, 2 + k)) + w, {w: noise})
        spec = sb.Safety(system, initial=sb.point({x: 0}), safe=sb.box({x: (-1, 1)}), horizon=2)
        return sb.certify_on_grid(spec, cells=20).bound

    def settings():
        return ctx.prec, mpmath.mp.prec, list(warnings.filters)

    bound(1)  # What it imports may add warning filters.
    before, interval = settings(), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(6) as pool:
            together = list(pool.map(bound, range(6)))
    finally:
        sys.setswitchinterval(interval)
    assert settings() == before
    assert together == list(map(bound, range(6))) and min(together) > 0.9
