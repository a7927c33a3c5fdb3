"""`sweep` and its table."""

import csv
import io
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import scipy.stats
import sympy as sp
from sympy.stats import Normal

import sos_barriers as sb
from examples.problems import cube, example_1, example_1_reach, x
from sos_barriers._kernel.polynomial.templates.dynamic_programming import one_polynomial
from sos_barriers._studies.table import INTERRUPTED, Row, Table

SPEC = example_1()
GRID = {"template": ["dsbc", "msbc"], "degree": [4, 6], "alpha": [0.998, 1.002]}


def theorem(t, *, alpha):
    """A user's template, which misbehaves for some α."""
    if alpha == 2:
        raise ZeroDivisionError("my mistake")
    if alpha == 3:
        signal.raise_signal(signal.SIGINT)
    if alpha == 4:
        os._exit(1)
    return one_polynomial(t, alpha=alpha)


@pytest.fixture
def mine():
    sb.register_template("mine")(theorem)
    return "mine"


@pytest.fixture(scope="module")
def table():
    return sb.sweep(SPEC, **GRID)


def assert_same(found, expected):
    def cases(rows):
        return [(r.label, r.template, r.degree, r.alpha, r.proven, r.error) for r in rows]

    assert cases(found) == cases(expected)
    assert [r.bound or 0 for r in found] == pytest.approx([r.bound or 0 for r in expected], abs=1e-6)
    assert found[-1].certificate.check()


def test_rows_are_in_case_order_and_agree_with_certify(table):
    assert [(r.template, r.degree, r.alpha) for r in table] == [
        (t, d, a) for t in GRID["template"] for d in GRID["degree"] for a in GRID["alpha"]
    ]
    row, alone = table[3], sb.certify(SPEC, "dsbc", degree=6, alpha=1.002)
    assert (row.bound, row.beta, row.gamma) == pytest.approx((alone.bound, alone.beta, alone.gamma))
    assert (row.label, row.side, row.proven, row.error) == (None, "lower", True, None)
    assert row.time > 0 and row.certificate.bound == row.bound
    assert isinstance(table[2:4], Table) and list(table[2:4]) == [table[2], row]


def test_any_iterable_gives_values_and_rounding_error_leaves_alpha():
    rows = sb.sweep(
        (spec for spec in [SPEC]),
        template="ssbc",
        degree=np.array([2, 4]),
        alpha=np.array([np.nextafter(1, 2)]),
        side=iter(["lower"]),
    )
    assert [(r.label, r.degree, r.alpha, r.proven) for r in rows] == [(0, 2, 1, True), (0, 4, 1, True)]


def test_alpha_is_searched_or_absent():
    fixed, searched, without = sb.sweep(example_1(3), template=["dsbc", "time-varying"], degree=4, alpha=[0.9, None])
    assert searched.bound > fixed.bound and searched.alpha == searched.certificate.alpha
    assert without.proven and without.alpha is None


def test_each_specification_gets_its_default_template():
    rows = sb.sweep({"safe": SPEC, "reach": example_1_reach()}, degree=2, alpha=1.02)
    assert [(r.label, r.template) for r in rows] == [("safe", "dsbc"), ("reach", "rabc")]


def test_options_go_to_the_templates_that_take_them():
    shared = {"degree": 6, "alpha": 1.06, "domain": None, "solver": "cvxopt", "prove": False}
    plain, switched = sb.sweep(example_1_reach(), template=["rabc", "switched-rabc"], beta=0.001, **shared)
    assert switched.beta == 0.001 and not switched.proven
    assert plain.bound == pytest.approx(sb.certify(example_1_reach(), **shared).bound)
    assert "too large" in sb.sweep(SPEC, degree=4, alpha=1, max_size=10)[0].error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"template": ["dsbc", "dsbk"]}, "Did you mean 'dsbc'"),
        ({"alhpa": 1}, "Did you mean 'alpha'"),
        ({"beta": 0}, "Unknown option 'beta'"),
        ({"degree": [2, 0]}, "positive integer"),
        ({"degree": 2.5}, "positive integer"),
        ({"degree": []}, "degree is empty"),
        ({"alpha": [1, float("nan")]}, "NaN"),
        ({"alpha": "auto"}, "not a number"),
        ({"side": "both"}, "Unknown side"),
        ({"solver": "clarabell"}, "Did you mean 'clarabel'"),
        ({"domain": "automatic"}, "domain is"),
        ({"prove": "no"}, "True or False"),
        ({"executor": ThreadPoolExecutor}, "executor must be"),
        ({"spec": {}}, "spec is empty"),
        ({"spec": [SPEC, SPEC.system]}, "Safety or a ReachAvoid"),
    ],
)
def test_bad_calls_are_refused(arguments, message):
    with pytest.raises(sb.ModelError, match=message):
        sb.sweep(**{"spec": SPEC, "degree": 2} | arguments)


def test_a_failed_case_is_a_row(table, mine):
    assert table[4].error.startswith("ModelError: msbc needs alpha >= 1")
    assert (table[4].bound, table[4].proven, table[4].certificate) == (None, False, None)
    crashed, fine, unfit, _ = sb.sweep(SPEC, template=[mine, "rabc"], degree=2, alpha=[2, 1])
    assert crashed.error == "ZeroDivisionError: my mistake" and fine.proven
    assert "no lower bound for Safety" in unfit.error


def test_ctrl_c_returns_the_table_so_far(mine):
    # A test run that was started in the background inherits a SIGINT that is ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        rows = sb.sweep(SPEC, template=mine, degree=2, alpha=[1, 3, 1.001])
    finally:
        signal.signal(signal.SIGINT, previous)
    assert [r.error for r in rows] == [None, INTERRUPTED, INTERRUPTED]
    assert rows[0].proven and str(rows).count("interrupted") == 2


class Stalled(Executor):
    """Runs the first case only, and calls `then` once the last is submitted."""

    def __init__(self, then):
        self.futures, self.then = [], then

    def submit(self, task):
        self.futures.append(future := Future())
        if len(self.futures) == 1:
            future.set_result(task())
        if len(self.futures) == 3:
            self.then(self.futures)
        return future


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_cancels_pending_futures():
    press = threading.Timer(0.3, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
    executor = Stalled(lambda _: press.start())
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        rows = sb.sweep(SPEC, degree=[2, 4, 6], alpha=1, executor=executor)
    finally:
        press.cancel()
        signal.signal(signal.SIGINT, previous)
    assert [r.error for r in rows] == [None, INTERRUPTED, INTERRUPTED]
    assert [future.cancelled() for future in executor.futures] == [False, True, True]


def test_futures_that_someone_else_cancels_are_not_waited_for():
    executor = Stalled(lambda futures: [future.cancel() for future in futures])
    assert [r.proven for r in sb.sweep(SPEC, degree=[2, 4, 6], alpha=1, executor=executor)] == [True, False, False]


def test_threads_agree_and_are_left_running(table):
    with ThreadPoolExecutor(2) as pool:
        assert_same(sb.sweep(SPEC, **GRID, executor=pool), table)
        assert pool.submit(abs, -1).result() == 1
    assert "shutdown" in sb.sweep(SPEC, degree=2, executor=pool)[0].error


def test_a_spawned_process_pool(table, mine):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert_same(sb.sweep(SPEC, **GRID, executor=pool), table)
        assert mine not in pool.submit(sb.templates).result()
        label = threading.Lock()
        (own,) = sb.sweep({label: SPEC}, template=mine, degree=6, alpha=1.002, executor=pool)
        assert own.label is label and own.bound == pytest.approx(table[3].bound)
        first, dead = sb.sweep(SPEC, template=mine, degree=2, alpha=[1, 4], executor=pool)
    assert first.proven and dead.error.startswith("BrokenProcessPool")


def test_a_dask_cluster(table, mine):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # Even with no dashboard the scheduler serves HTTP, by default on a fixed port.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same(sb.sweep(SPEC, **GRID, executor=client.get_executor()), table)
        (own,) = sb.sweep(SPEC, template=mine, degree=6, alpha=1.002, executor=client.get_executor())
        assert own.bound == pytest.approx(table[3].bound)
        with pytest.raises(sb.ModelError, match="get_executor"):
            sb.sweep(SPEC, degree=2, executor=client)


@pytest.mark.parametrize("law", [Normal("n", 0, 0.2), scipy.stats.norm(0, 0.2), sb.Discrete([-0.3, 0.3])])
def test_specifications_and_tables_pickle(law):
    w = sp.Symbol("w")
    system = sb.System([x], [0.9 * x + w], noise={w: law})
    spec = sb.Safety(system, initial=sb.point({x: 0}), safe=cube([x], -1, 1), horizon=5)
    rows = sb.sweep([spec, pickle.loads(pickle.dumps(spec))], degree=4, alpha=1)
    assert 0 < rows[0].bound == pytest.approx(rows[1].bound)
    copy = pickle.loads(pickle.dumps(rows))
    assert str(copy) == str(rows) and copy[0].certificate.check()
    assert copy[0].certificate.v == rows[0].certificate.v


def test_the_bar_shows_only_on_a_terminal(monkeypatch):
    for terminal in (False, True):
        stream = io.StringIO()
        stream.isatty = lambda answer=terminal: answer
        monkeypatch.setattr(sys, "stderr", stream)
        sb.sweep(SPEC, degree=2, alpha=1)
        assert ("0/1" in stream.getvalue()) == terminal


ROW = Row("a", "dsbc", "lower", 4, 1.0, bound=0.41159999, beta=1.5e-7, gamma=0.25, proven=True, time=0.5)


def test_every_form_rounds_to_the_safe_side_and_marks_what_is_not_proven():
    rows = Table([ROW, replace(ROW, side="upper", bound=0.41150001, proven=False), replace(ROW, bound=1 - 2.5e-6)])
    for text in (str(rows), repr(rows), rows._repr_html_().replace("<tr>", "\n"), rows.to_latex()):
        lower, upper, near_one = (line for line in text.splitlines() if "dsbc" in line)
        assert "0.4115" in lower and "NOT PROVEN" not in lower
        assert "0.4116" in upper and "NOT PROVEN" in upper
        assert "1 - 2.5" in near_one


def test_errors_and_assumptions_are_listed_once(table, mine):
    assert str(table).count("failed [1]") == 2 and str(table).count("msbc needs alpha") == 1
    own = sb.sweep(SPEC, template=mine, degree=[2, 4], alpha=1)
    assert [text.count("taken on trust") for text in (str(own), own._repr_html_(), own.to_latex())] == [1] * 3


def test_html_is_escaped():
    text = Table([replace(ROW, label="<b>&", error="<script>")])._repr_html_()
    assert "&lt;b&gt;&amp;" in text and "&lt;script&gt;" in text and "<script>" not in text


def test_latex_is_escaped(tmp_path):
    text = Table([replace(ROW, label="[σ_1] & 5%\n\\x^{λ}#$~<")]).to_latex(tmp_path / "t.tex")
    assert text == (tmp_path / "t.tex").read_text()
    assert text.splitlines()[4] == (
        r"{[}$\sigma$\_1{]} \& 5\% \textbackslash{}x\textasciicircum{}\{$\lambda$\}\#\$\textasciitilde{}$<$"
        r" & dsbc & $4$ & $1$ & $\geq 0.4115$ & proven & $1.5 \times 10^{-7}$ & $0.25$ & $0.50$ \\"
    )


def test_csv_keeps_text_as_text_and_every_digit(tmp_path):
    risky = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1", "1-2", "007", "1e3", "Mar-1", "TRUE", "'a"]
    plain = ["σ = 0.1", 'a,"b"\nc', "margin 2", -0.5, np.float64(0.1), np.int64(20)]
    rows = Table([replace(ROW, label=label, bound=0.1 + 0.2, error="=1") for label in risky + plain])
    rows.to_csv(tmp_path / "t.csv")
    with open(tmp_path / "t.csv", newline="", encoding="utf-8-sig") as file:
        read = list(csv.DictReader(file))
    assert [r["label"] for r in read] == ["'" + label for label in risky] + list(map(str, plain))
    assert {(float(r["bound"]), r["proven"], r["error"]) for r in read} == {(0.1 + 0.2, "True", "'=1")}


def test_pandas(table, tmp_path, monkeypatch):
    pd = pytest.importorskip("pandas")
    frame = table.to_pandas()
    assert frame["bound"].isna().tolist() == [row.error is not None for row in table]
    assert frame["certificate"][3] is table[3].certificate
    table.to_csv(tmp_path / "t.csv")
    numbers = ["degree", "alpha", "bound", "beta", "gamma", "proven", "time"]
    exactly = dict.fromkeys(["alpha", "bound", "beta", "gamma", "time"], lambda cell: float(cell or "nan"))
    assert pd.read_csv(tmp_path / "t.csv", converters=exactly)[numbers].equals(frame[numbers])
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas") as caught:
        table.to_pandas()
    assert isinstance(caught.value, sb.BarrierError)


def test_methods_are_compared_in_one_table(tmp_path):
    spec, sides = example_1(5), ["lower", "upper"]
    table = sb.sweep(
        spec, method=["polynomial", "grid", "verify"], degree=4, alpha=1, side=sides, cells=50, time_limit=1
    )
    assert [(row.method, row.side) for row in table] == [
        (m, s) for m in ("polynomial", "grid", "verify") for s in sides
    ]
    assert table[0].bound == sb.certify(spec, degree=4, alpha=1).bound
    assert [row.bound for row in table[2:4]] == [sb.certify_on_grid(spec, cells=50, side=s).bound for s in sides]
    assert all(row.proven for row in table) and table[4].bound <= table[5].bound and table[4].degree is None
    table.to_csv(tmp_path / "rows.csv")
    assert next(csv.reader((tmp_path / "rows.csv").read_text().splitlines()))[:3] == ["label", "method", "template"]
    assert list(table.to_pandas()["method"]) == [row.method for row in table] and "grid & - & --" in table.to_latex()
    assert repr(table[2:4]).split("\n")[0].split() == ["method", "bound", "status", "time"]


def test_a_grid_needs_no_degree_and_goes_to_a_worker():
    with ProcessPoolExecutor(1) as pool:
        table = sb.sweep({"a": example_1(5)}, method="grid", cells=50, executor=pool)
    assert (table[0].label, table[0].certificate.cells) == ("a", (50,))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "needs degree"),
        ({"method": "grids"}, "Did you mean 'grid'"),
        ({"method": "grid", "cell": 5}, "Did you mean 'cells'"),
        ({"degree": 2, "cells": 5}, "Unknown option 'cells'"),
    ],
)
def test_a_wrong_method_or_option_is_refused_before_any_case(options, cause):
    with pytest.raises(sb.ModelError, match=cause):
        sb.sweep(SPEC, **options)


def test_a_template_keeps_its_own_option_named_method():
    sb.register_template("mine")(lambda t, *, method: one_polynomial(t, alpha=method))
    assert sb.sweep(SPEC, template="mine", degree=4, method=1)[0].bound == sb.certify(SPEC, degree=4, alpha=1).bound
