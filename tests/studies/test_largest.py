"""`largest`: its bisection against made-up verdicts, and whole searches against exact probabilities."""

import math
import re

import pytest
import sympy as sp
from flint import fmpq
from scipy.stats import norm
from sympy.stats import Normal

import sos_barriers as sb
from sos_barriers._studies.bisection import Bisection

x, u = sp.symbols("x u")


def bisected(outcome, rounds=3):
    """The value, the limit and the numbers tried in [0, 1], given the outcome for a number in a round."""
    bisection, tried = Bisection(fmpq(0), fmpq(1)), []
    while bisection.round < rounds and len(tried) < 200:
        if (number := bisection.next_number()) is not None:
            tried.append(float(number))
            bisection.outcomes[number] = outcome(float(number), bisection.round)
        elif not bisection.next_round():
            break
    assert len(tried) < 70
    return *(None if n is None else float(n) for n in (bisection.value, bisection.limit)), tried


def near(truth, doubt=0.0, above="violated"):
    """Each round settles numbers that are three times nearer to the truth."""
    return lambda n, k: "holds" if n <= truth - doubt / 3**k else above if n > truth + doubt / 3**k else "unknown"


@pytest.mark.parametrize("truth", [0.7812, 0.25, 0.0012345, 0.9991])
def test_clear_verdicts_give_four_digits_and_the_first_numbers_are_short(truth):
    value, limit, tried = bisected(near(truth))
    assert value <= truth < limit <= value * 1.0002 and all(round(n, 2) == n for n in tried[:4])


@pytest.mark.parametrize("above", ["violated", "unknown", "refused"])
@pytest.mark.parametrize("truth", [0.7812, 0.3, 0.0012345])
def test_the_value_nears_the_truth_whatever_lies_above(truth, above):
    value, limit, _ = bisected(near(truth, truth / 20, above))
    assert 0.98 * truth < value < truth
    assert truth < limit < 1.03 * truth if above == "violated" else limit is None


@pytest.mark.parametrize("valid", [lambda n: n > 0.6, lambda n: not 0.4 < n < 0.7, lambda n: 0.76 < n < 0.84])
def test_numbers_that_give_no_model_are_passed_over(valid):
    value, limit, _ = bisected(lambda n, k: near(0.7812)(n, k) if valid(n) else "refused")
    assert value <= 0.7812 < limit < value + 1e-4


def test_an_unknown_by_bad_luck_costs_few_tries():
    value, _, tried = bisected(lambda n, k: "unknown" if n == 0.5 else near(0.7812)(n, k))
    assert value == pytest.approx(0.7812, abs=1e-4) and max(tried[1:6]) > 0.5


def test_the_ends():
    assert bisected(near(2)) == (1, None, [1])
    assert bisected(near(-1))[:2] == (None, 0)
    assert bisected(lambda n, k: "unknown")[:2] == (None, None)
    assert bisected(lambda n, k: "holds" if k == 2 else "unknown")[0] == 1


def one_step(tenths):
    if not isinstance(tenths, int):
        raise sb.ModelError("Only whole tenths.")
    system = sb.System([x], [x + Normal("w", 0, tenths / 10)])
    return sb.Safety(system, initial=sb.point({x: 0}), safe=abs(x) <= 1, horizon=1)


def staying(steps):
    return sb.Safety(sb.System([x], [x + 0.15]), initial=sb.point({x: 0}), safe=abs(x) <= 1, horizon=steps)


def test_a_margin_brackets_the_truth_and_its_certificates_are_for_its_numbers():
    margin = sb.largest(one_step, 0.95, between=(0, 9))
    assert margin.value < 10 / norm.ppf(0.975) < margin.limit == margin.value + 1
    assert margin.certificate.spec == one_step(margin.value) and margin.certificate.bound >= 0.95
    assert margin.limit_certificate.bound < 0.95 and not margin.interrupted


def test_whole_numbers_and_the_printout():
    margin = sb.largest(staying, 0.9, between=(0, 12))
    assert margin.certificate.bound > 0.999 and margin.limit_certificate.bound < 0.001
    assert re.sub(r"(least|most) \d.* from", r"\1 ... from", str(margin)).split("\n") == [
        "The largest number found at which the threshold 0.9 is proven is 6.",
        "Proven at 6: the probability of staying safe for 6 steps is at least ... from x = 0.",
        "Proven at 7: the probability of staying safe for 7 steps is at most ... from x = 0.",
        "Nothing is claimed of any other number.",
    ]


def test_with_inputs_the_certificate_has_the_controller():
    def pushed(push):
        system = sb.System([x], [x + push + u], inputs={u: (-1, 1)})
        return sb.Safety(system, initial=sb.point({x: 0}), safe=abs(x) <= 1, horizon=1)

    margin = sb.largest(pushed, 0.9, between=(0, 1.5))
    assert (margin.value, margin.limit) == (1.5, None) and margin.certificate.controller.start()([0.0])[0] <= -0.5


def test_ctrl_c_gives_the_best_so_far():
    def build(steps):
        if 6 < steps < 12:
            raise KeyboardInterrupt
        return staying(steps)

    with pytest.warns(UserWarning, match="interrupted"):
        margin = sb.largest(build, 0.9, between=(0, 12))
    assert (margin.value, margin.limit, margin.interrupted) == (6, 12, True) and "interrupted" in str(margin)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"build": staying(1)}, "build must be a function"),
        ({"build": lambda n: n}, "must return a specification"),
        ({"build": lambda n: staying(-1)}, "No number that was tried gives a model.*horizon"),
        ({"threshold": None}, "needs a threshold"),
        ({"threshold": 95}, "between 0 and 1"),
        ({"between": 3}, "must be a pair"),
        ({"between": (2, 1)}, "lo < hi"),
        ({"between": (0, math.inf)}, "infinite"),
        ({"time_limit": 0}, "positive number of seconds"),
    ],
)
def test_bad_arguments(changes, cause):
    with pytest.raises(sb.ModelError, match=cause):
        sb.largest(**{"build": staying, "threshold": 0.9, "between": (1, 5)} | changes)


def test_a_bug_in_build_is_not_hidden():
    with pytest.raises(KeyError):
        sb.largest(lambda n: {}[n], 0.9, between=(1, 5))
