"""States that take only a few values."""

import json
from dataclasses import replace

import pytest
import sympy as sp
from design_problems import packet_drops
from sympy.stats import Bernoulli, DiscreteUniform, Normal, Uniform

import sos_barriers as sb
from sos_barriers.testing import assert_sound

x, m, n, u = sp.symbols("x m n u")
W, U, A, B = Normal("w", 0, 0.15), Uniform("r", 0, 1), Bernoulli("a", 0.9), Bernoulli("b", 0.4)
LOW, HIGH = -1, sp.Rational(3, 10)


def cases(*pairs):
    return sp.Piecewise(*pairs[:-1], (pairs[-1], True))


# The step of m, its first value, what the safe set adds, and all its values.
SPELLINGS = {
    "a guard that reads the mode": (cases((1, 0.4 + 0.5 * m > U), 0), 1, sp.true, [0, 1]),
    "two coins": (m * A + (1 - m) * B, 1, sp.true, [0, 1]),
    "a choice of coins": (cases((A, sp.Eq(m, 1)), B), 1, sp.true, [0, 1]),
    "a choice of guards": (cases((cases((1, U < 0.9), 0), m > 0.5), cases((1, U < 0.4), 0)), 1, sp.true, [0, 1]),
    "exclusive guards": (m * cases((1, U < 0.5), 0) + m * cases((1, U > 0.6), 0), 1, sp.true, [0, 1]),
    "a flip": (m + (1 - 2 * m) * B, 1, sp.true, [0, 1]),
    "other values": (cases((HIGH, sp.Eq(m, HIGH) & (U < 0.9)), (HIGH, U < 0.4), LOW), HIGH, sp.true, [LOW, HIGH]),
    "thirds": (DiscreteUniform("j", [1, 2, 3]) / 3, 1, sp.true, [sp.S(1) / 3, sp.S(2) / 3, 1]),
    "three modes": (cases((m, U < 0.8), (0, sp.Eq(m, 2)), m + 1), 0, sp.true, [0, 1, 2]),
    "a relay": (cases((1, x > 0.2), (0, x < -0.2), m), 1, sp.true, [0, 1]),
    "a clipped counter": (sp.Max(0, sp.Min(2, m + 1 - 2 * A)), 0, sp.true, [0, 1, 2]),
    "a counter that must stay low": ((m + 1) * (1 - A), 0, m <= 2, [0, 1, 2, 3]),
}


def switched(step, first, safe=sp.true):
    system = sb.System([x, m], [(0.7 - m / 5) * x + W, step])
    return sb.Safety(system, initial=sb.point({x: 0.2, m: first}), safe=(abs(x) <= 0.6) & safe, horizon=6)


def modes_of(spec):
    return {limits.name: [sp.Rational(str(side.lo)) for side in limits.cover] for _, limits in spec._model.modes}


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_gets_one_element_a_value(name):
    *written, values = SPELLINGS[name]
    spec = switched(*written)
    assert modes_of(spec) == {"m": values}
    lower, upper = (sb.certify_on_grid(spec, cells=400, side=side) for side in ("lower", "upper"))
    lo, hi = sb.simulate(spec, runs=20_000, confidence=1 - 1e-9).interval
    assert lower.cells == (400, len(values)) and upper.bound - 0.005 < lower.bound <= hi and lo <= upper.bound
    assert lower.bound_at([0.2, 0.123]) == 0 and upper.bound_at([0.2, 0.123]) == 1


@pytest.mark.parametrize("name", ["two coins", "a choice of coins", "a counter that must stay low"])
def test_a_polynomial_has_one_piece_a_value(name):
    certificate = sb.certify(switched(*SPELLINGS[name][:3]), "time-varying", degree=6)
    assert certificate.bound > 0.85 and sp.degree(certificate.v, m) < len(SPELLINGS[name][3])
    assert_sound(certificate, runs=4000)


@pytest.mark.parametrize(
    "spec",
    [
        switched(m + A, 0),
        replace(switched(A, 0), initial=sb.box({x: (0, 0), m: (0, 1)})),
        switched(cases((x, U < 0.001), 1), 1),
        switched(m / 2 + A, 0),
        switched(sp.sqrt(2) * A, 0),
        switched(m, 1),
    ],
    ids=["unbounded", "an interval at first", "rarely anything", "ever new values", "irrational", "one value"],
)
def test_other_states_are_no_modes(spec):
    assert modes_of(spec) == {}


def test_one_mode_may_rest_on_another():
    system = sb.System([x, m, n], [n * x / 2 + W, A, m + u], disturbances={u: {0, 2}})
    spec = sb.Safety(system, initial=sb.point({x: 0, m: 0, n: 0}), safe=abs(x) <= 1, horizon=2)
    assert modes_of(spec) == {"m": [0, 1], "n": [0, 1, 2, 3]}
    assert modes_of(replace(spec, initial=sb.distribution({x: 0, m: Bernoulli("m0", 0.5), n: 0}))) == modes_of(spec)


@pytest.mark.parametrize("spelling", ["guard", "coins", "listed"])
def test_packet_drops(spelling):
    assert sb.certify_on_grid(packet_drops(spelling), cells=[200, 140, 2]).bound >= 0.97


def test_a_map_takes_its_modes_from_the_safe_set():
    spec = replace(packet_drops("listed"), initial=None, horizon=3)
    assert modes_of(spec) == {"m": [0, 1]} and "trivial" not in repr(sb.certify_on_grid(spec, cells=30))


def test_a_controller_reads_the_mode():
    system = sb.System([x, m], [x + m * u + W, cases((HIGH, U < 0.5), LOW)], inputs={u: (-1, 1)})
    spec = sb.Safety(system, initial=sb.point({x: 0.2, m: HIGH}), safe=abs(x) <= 0.5, horizon=5)
    certificate = sb.certify_on_grid(spec, cells=100)
    assert certificate.bound > 0.98
    assert certificate.controller.start()([0.3, 0.1 + 0.2]) < 0 < certificate.controller.start()([0.3, -1])
    assert_sound(certificate, runs=4000)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda modes: modes[0]["values"].pop(), "cannot be shown to keep"),
        (lambda modes: modes[0]["values"].pop(0), "cannot be shown to keep"),
        (lambda modes: modes[0].update(ends=modes[0].pop("values")[::3]), "cannot be shown to keep"),
        (lambda modes: modes.append({"name": "x", "values": [["0.2", "0.2"]]}), "x cannot be shown to keep"),
        (lambda modes: modes.append(modes[0]), "listed once"),
        (lambda modes: modes.clear(), "may be left empty"),
    ],
)
def test_the_kernel_checks_a_files_modes(change, cause, tmp_path):
    spec = switched(*SPELLINGS["a counter that must stay low"][:3])
    sb.certify_on_grid(spec, cells=20).save(path := tmp_path / "file.json")
    assert sb.load(path).spec == spec
    data = json.loads(path.read_text())
    change(data["specification"]["modes"])
    path.write_text(json.dumps(data))
    with pytest.raises(sb.ProofError, match=cause):
        sb.load(path)
