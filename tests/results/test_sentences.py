"""A printed claim says what it is for."""

import re
from dataclasses import replace

import pytest
import sympy as sp
from sympy.stats import Normal

import sos_barriers as sb

x, y, d = sp.symbols("x y d")
WALK = sb.Safety(sb.System(x, x + Normal("w", 0, 0.1)), initial=abs(x) <= 0.1, safe=abs(x) <= 1, horizon=5)
METHODS = {
    "polynomial": lambda spec, side="lower": sb.certify(spec, "time-varying", degree=6, side=side),
    "grid": lambda spec, side="lower": sb.certify_on_grid(spec, cells=50, side=side),
}
pytestmark = pytest.mark.parametrize("certify", METHODS.values(), ids=METHODS)


@pytest.mark.parametrize(
    ("initial", "words"),
    [
        (abs(x) <= 0.1, "every initial state"),
        (sb.point({x: 0.25}), "x = 0.25"),
        (sb.point({x: 0.25}) | sb.point({x: 0}), "every initial state"),
        (None, "every state from which a run goes on"),
    ],
)
def test_which_starts(certify, initial, words):
    certificate = certify(replace(WALK, initial=initial))
    assert f" from {words} (" in repr(certificate) and words in certificate._repr_html_()


def test_which_disturbance(certify):
    spec = replace(WALK, system=sb.System(x, x + d + Normal("w", 0, 0.1), disturbances={d: (-0.3, 0.3)}))
    assert ", under the worst disturbance (" in repr(certify(spec, "upper"))
    assert ", under every disturbance (" in repr(certify(spec))


def test_a_map_is_called_trivial_only_if_it_is(certify):
    unstable = replace(WALK, system=sb.System(x, 5 * x / 4 + Normal("w", 0, 0.01)), initial=None, horizon=3)
    printed = repr(certificate := certify(unstable))
    state, shown = re.search(r"From x = (\S+) it is at least ([\d.]+)", printed).groups()
    assert certificate.bound == 0 and "trivial" not in printed
    assert certificate.bound_at(float(state)) > 0.5 and float(shown) > 0.5
    assert "is trivial" in repr(certify(replace(unstable, system=sb.System(x, x + 3))))
