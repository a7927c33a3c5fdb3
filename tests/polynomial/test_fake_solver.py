"""Solvers that lie. Whatever they say, a proven bound is true."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import sos_barriers as sb
from examples.problems import example_1, example_1_reach, example_2
from sos_barriers._solvers.choice import BACKENDS
from sos_barriers._solvers.program import measure_error

HONEST = dict(BACKENDS)


def answering(change):
    """A back end that changes the true answer, and says that the result is optimal to the last digit."""

    def backend(program, *options):
        answer = HONEST["clarabel"](program, *options)
        return replace(answer, error=0.0, **change(program, answer)) if answer.status == "solved" else answer

    return backend


def filling(fill):
    return answering(lambda program, answer: {"x": fill(len(answer.x)), "y": fill(len(answer.y))})


def improving(amount):
    return answering(lambda program, answer: {"y": answer.y - amount * np.sign(program.free_cost)})


def easier(program, *options):
    """Solves the program with each constant in its conditions moved, as v >= 0.8 for v >= 1."""
    return HONEST["clarabel"](replace(program, rhs=0.8 * program.rhs), *options)


def measured(backend):
    """The back end with its error measured from its answer, as our own are."""

    def honest(program, *options):
        a = backend(program, *options)
        return replace(a, error=measure_error(program, a.x, a.y, a.duals, a.slack))

    return honest


NOISE = filling(lambda count: np.random.default_rng(0).normal(size=count))
LIARS = {
    "zeros": filling(np.zeros),
    "noise": NOISE,
    "measured noise": measured(NOISE),
    "NaN": filling(lambda count: np.full(count, np.nan)),
    "huge": filling(lambda count: np.full(count, 1e300)),
    "far better objective": improving(1e-2),
    "slightly better objective": improving(1e-5),
    "easier problem": easier,
}
QUESTIONS = {
    "bounded": (example_1(), {"degree": 6, "alpha": 1.002}),
    "unbounded": (example_2(), {"degree": 4, "alpha": 1}),
    "reach-avoid": (example_1_reach(), {"degree": 6, "alpha": 1.06}),
    "upper": (example_1_reach(1), {"template": "time-varying", "degree": 4, "side": "upper"}),
}


@cache
def optimum(question):
    spec, options = QUESTIONS[question]
    return sb.certify(spec, prove=False, **options).bound


def install(monkeypatch, liar, names=tuple(HONEST)):
    """Replaces the named back ends. Returns a list that grows with each call to them."""
    calls = []
    for name in names:
        monkeypatch.setitem(BACKENDS, name, lambda *arguments: calls.append(1) or LIARS[liar](*arguments))
    return calls


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("liar", LIARS)
def test_a_lie_never_beats_the_optimum(monkeypatch, liar, question):
    (spec, options), best = QUESTIONS[question], optimum(question)
    assert 0.05 < best < 0.95
    calls = install(monkeypatch, liar)
    try:
        certificate = sb.certify(spec, **options)
    except (sb.ProofError, sb.SolverError):
        pass
    else:
        assert certificate.proven
        assert certificate.bound <= best + 1e-7 if certificate.side == "lower" else certificate.bound >= best - 1e-7
    assert calls


@pytest.mark.parametrize("liar", ["zeros", "measured noise", "NaN", "far better objective", "easier problem"])
@pytest.mark.parametrize(("bad", "degree"), [("clarabel", 6), ("cvxopt", 30)])
def test_the_other_back_end_makes_up_for_a_bad_one(monkeypatch, liar, bad, degree):
    """At each of these degrees, the bad back end is the one that is tried first.

    One that passes off a poor bound as optimal to the last digit cannot be found out, and gives a weak bound.
    """
    best = sb.certify(example_1(), degree=degree, alpha=1.002).bound
    calls = install(monkeypatch, liar, [bad])
    assert sb.certify(example_1(), degree=degree, alpha=1.002).bound == pytest.approx(best, abs=1e-4)
    assert calls


def test_the_error_names_the_condition(monkeypatch):
    install(monkeypatch, "zeros")
    with pytest.raises(sb.ProofError, match=r"The condition 'v outside the safe set, piece 1 of 2' is not proven"):
        sb.certify(example_2(), degree=2, alpha=1)


def test_without_a_proof_the_lie_gets_through_and_is_marked(monkeypatch, tmp_path):
    (spec, options), best = QUESTIONS["bounded"], optimum("bounded")
    install(monkeypatch, "easier problem")
    certificate = sb.certify(spec, prove=False, **options)
    assert certificate.bound > best + 0.05 and certificate.proven is False
    for shown in (repr(certificate), str(certificate), certificate._repr_html_()):
        assert "Not proven" in shown and "Proven" not in shown
    for call in (certificate.check, lambda: certificate.save(tmp_path / "bound.json")):
        with pytest.raises(sb.ProofError, match="prove=False"):
            call()
    assert not list(tmp_path.iterdir())
