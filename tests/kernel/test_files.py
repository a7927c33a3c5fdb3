"""Saving and loading: what was saved opens for ever, and what is damaged is refused by name."""

import json
import os
from dataclasses import replace
from pathlib import Path

import pytest
import sympy as sp
from scipy import stats
from sympy.stats import Normal, Uniform

import sos_barriers as sb
from examples.problems import example_1, example_1_reach, example_2
from sos_barriers._kernel.distributions.named import CATALOGUE
from sos_barriers._kernel.polynomial.templates import registry
from sos_barriers._solvers.choice import BACKENDS

x, w, u = sp.symbols("x w u")
FIXTURES = Path(__file__).parent / "fixtures"
TEXT = (FIXTURES / "version_1.json").read_text(encoding="utf-8")

# Users have files like these. Never write one again to make a test pass: mend the code.
SAVED = {
    "version_1": ("dsbc", "lower", 0.41155328244322303),
    "time_varying_upper": ("time-varying", "upper", 0.4930477942476583),
    "round_obstacle": ("rabc", "lower", 0.5020378857510212),
    "equality_discrete": ("dsbc", "lower", 0.7575999987975963),
    "polytope": ("dsbc", "lower", 0.6499999792144439),
    "switched_rabc": ("switched-rabc", "lower", 0.28243671122399827),
    "msbc": ("msbc", "lower", 0.9399999997848126),
    "ssbc": ("ssbc", "lower", 0.9384642828960487),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "bound.json"


@pytest.mark.parametrize("name", sorted({*SAVED, *(file.stem for file in FIXTURES.glob("*.json"))}))
def test_saved_files_open_for_ever_and_without_a_solver(name, monkeypatch):
    def no_solver(*arguments):
        pytest.fail("load called a solver")

    for backend in BACKENDS:
        monkeypatch.setitem(BACKENDS, backend, no_solver)
    certificate = sb.load(FIXTURES / f"{name}.json")
    assert (certificate.template, certificate.side, certificate.bound) == SAVED[name]
    assert certificate.proven and certificate.assumptions == ()


def test_every_template_has_a_saved_file():
    built_in = {name for name, template in registry._TEMPLATES.items() if template.built_in}
    assert {template for template, _, _ in SAVED.values()} == built_in


def round_trip(certificate, path):
    certificate.save(path)
    written, loaded = path.read_bytes(), sb.load(path)
    assert loaded.proven and loaded.check()
    for name in ("bound", "side", "template", "degree", "alpha", "beta", "gamma", "assumptions"):
        assert getattr(loaded, name) == getattr(certificate, name), name
    assert loaded._checked.proofs[0].proof.polynomials == certificate._checked.proofs[0].proof.polynomials
    loaded.save(path)
    assert path.read_bytes() == written
    return loaded


@pytest.mark.parametrize(
    ("spec", "template", "options"),
    [
        (example_1(), "dsbc", {"alpha": 1.002}),
        (example_2(), "dsbc", {"alpha": 1.01, "side": "upper"}),
        (example_2(), "msbc", {"alpha": 1}),
        (example_2(), "ssbc", {"alpha": 0.99}),
        (example_1_reach(), "rabc", {"alpha": 1.06}),
        (example_1_reach(1), "rabc", {"alpha": 1, "side": "upper"}),
        (example_1_reach(), "switched-rabc", {"alpha": 1.06, "beta": -0.001, "domain": abs(x) <= 2}),
        (example_1(3), "time-varying", {"domain": None}),
    ],
)
def test_each_template(spec, template, options, path):
    certificate = sb.certify(spec, template, degree=4, **options)
    loaded = round_trip(certificate, path)
    assert (type(loaded.spec), loaded.spec.horizon, loaded.v) == (type(spec), spec.horizon, certificate.v)
    assert loaded.bound_at(0.7) == certificate.bound_at(0.7)


def pushed(noise, laws):
    system = sb.System([x], [x / 2 + noise / 20], laws)
    return sb.Safety(system, initial=sb.point({x: 0}), safe=abs(x) <= 0.52, horizon=1)


LAWS = {
    "uniform": stats.uniform(-6, 12),
    "normal": Normal("w", 1, sp.sqrt(2)),
    "exponential": stats.expon(scale=2),
    "gamma": stats.gamma(2),
    "beta": stats.beta(2, 3),
    "triangular": stats.triang(0.3, -1, 7),
    "laplace": stats.laplace(1, 2),
    "log-normal": stats.lognorm(0.5),
    "truncated-normal": stats.truncnorm(-1, float("inf")),
    "student-t": stats.t(3),
    "pareto": stats.pareto(3),
    "bernoulli": stats.bernoulli(0.3),
    "binomial": stats.binom(20, 0.1),
    "poisson": stats.poisson(1.2),
    "affine": stats.gamma(2, loc=-1),
    "multivariate-normal": stats.multivariate_normal([0], [[2]]),
    "discrete": sb.Discrete([-1, 2 * sp.pi], [0.9, 0.1]),
    "moments": sb.Moments([0, 1], (None, 7)),
    "numerical": stats.logistic(),
}


@pytest.mark.parametrize("kind", LAWS)
def test_each_law(kind, path):
    # Noise within [0, 1] needs a longer lever to reach the edge.
    spec = pushed(10 * w if kind in ("beta", "bernoulli") else w, {w: LAWS[kind]})
    certificate = sb.certify(spec, degree=2, alpha=1)
    assert 0 < certificate.bound < 1
    loaded = round_trip(certificate, path)
    assert json.loads(path.read_text())["specification"]["noise"][0]["law"]["law"] == kind
    assert loaded.spec.system.expect(x**2) == spec.system.expect(x**2)


def test_no_law_is_left_out():
    assert {*LAWS, "cauchy"} >= set(CATALOGUE)


def test_a_bound_that_needs_no_certificate_and_so_no_moments(path):
    spec = replace(pushed(w + u, {w: stats.cauchy(), u: stats.levy()}), initial=sb.point({x: 2}))
    loaded = round_trip(sb.certify(spec, degree=2, side="upper"), path)
    assert (loaded.bound, loaded.v) == (0, None)


def test_a_heavy_tail_is_saved_only_as_far_as_it_is_used(path):
    spec = pushed(w + u**2, {w: stats.lomax(3.5), u: stats.uniform()})
    assert round_trip(sb.certify(spec, degree=2, alpha=1), path).bound > 0.9


@pytest.mark.parametrize(
    "name", ["a \"b\" \\ 'c'", "__import__('os').mkdir('ran')", "θ₁ 温度 🙂", "x, y", "w", "condition", "1", "\n"]
)
def test_a_state_may_have_any_name(name, path, monkeypatch):
    monkeypatch.chdir(path.parent)
    state = sp.Symbol(name)
    system = sb.System([state], [state + Uniform("w", -0.5, 0.5)])
    spec = sb.Safety(system, initial=sb.point({state: 0}), safe=sb.box({state: (-1, 1)}), horizon=3)
    assert round_trip(sb.certify(spec, degree=2, alpha=1), path).spec.system.states == (state,)
    assert path.read_bytes().isascii() and os.listdir() == [path.name]


def test_a_users_template_must_be_registered_and_is_checked_as_it_now_is(path):
    def register(level):
        @sb.register_template("two-steps", specs=[sb.Safety], sides=["lower"])
        def two_steps(t, *, weight=2):
            v, beta = t.polynomial("v"), t.scalar("beta")
            t.require(v >= 0, on=t.running)
            t.require(beta >= 0)
            t.require(t.expect(v) <= v + beta, on=t.running)
            t.require(t.expect(t.expect(v)) >= 0, on=t.running)
            for stop in t.stops:
                t.require(v >= level, on=stop.region)
            return v + weight * t.horizon * beta

    register(1)
    spec = pushed(w * (1 + x), {w: stats.logistic()})
    loaded = round_trip(sb.certify(spec, "two-steps", degree=2, weight=1.5), path)
    assert 0 < loaded.bound < 1 and "'two-steps' is not built in" in loaded.assumptions[-1]
    register(2)
    with pytest.raises(sb.ProofError, match="is not proven"):
        sb.load(path)
    del registry._TEMPLATES["two-steps"]
    with pytest.raises(sb.ProofError, match=r"Unknown template 'two-steps'.*Register"):
        sb.load(path)


def test_deleting_the_list_of_assumptions_does_not_hide_those_of_a_law(path):
    sb.certify(pushed(w, {w: stats.logistic()}), degree=2, alpha=1).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"assumptions": []}))
    assert "numerical quadrature" in sb.load(path).assumptions[0]


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_save_leaves_the_old_file_and_nothing_else(step, path, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    path.write_text("old")
    monkeypatch.setattr(os, step, full)
    with pytest.raises(OSError, match=r"No space.*bound\.json"):
        sb.load(FIXTURES / "version_1.json").save(path)
    assert path.read_text() == "old" and list(path.parent.iterdir()) == [path]


HARMLESS = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 with no mark": TEXT.encode("utf-16-be"),
    "one line": json.dumps(json.loads(TEXT), separators=(",", ":")).encode(),
    "sorted keys and tabs": json.dumps(json.loads(TEXT), sort_keys=True, indent="\t").encode(),
}


@pytest.mark.parametrize("change", HARMLESS)
def test_what_editors_do_changes_nothing(change, path):
    path.write_bytes(HARMLESS[change])
    assert sb.load(path).bound == SAVED["version_1"][2]


def test_sorted_keys_keep_the_polynomials_in_order(path):
    """As text, v_10 comes before v_2."""
    certificate = sb.certify(example_1(10), "time-varying", degree=2)
    certificate.save(path)
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True))
    assert sb.load(path).polynomials == certificate.polynomials


GONE = object()


def edited(route, value, name="version_1"):
    """A saved file with the entry at a route such as "witnesses/0/frame" replaced, changed or gone."""
    data = node = json.loads((FIXTURES / f"{name}.json").read_text(encoding="utf-8"))
    *parents, last = (int(key) if key.isdigit() else key for key in route.split("/"))
    for key in parents:
        node = node[key]
    if value is GONE:
        del node[last]
    else:
        node[last] = value(node[last]) if callable(value) else value
    return json.dumps(data)


def nested(depth):
    return edited("domain", "here").replace('"here"', '{"all": [' * depth + "]}" * depth)


def swapped_terms(entries):
    first, second, *rest = entries
    return [first | {"terms": second["terms"]}, second | {"terms": first["terms"]}, *rest]


DAMAGED = [
    ("", "not valid JSON"),
    (TEXT[: len(TEXT) // 2], "truncated"),
    (TEXT[:-2], "truncated"),
    (TEXT + TEXT, "not valid JSON"),
    (b"\x80\x04\x95 a pickle", "not text in UTF-8"),
    ("[]", "not a certificate"),
    (edited("format", GONE), "not a certificate"),
    (edited("version", 4), "version 4, which is newer.*Upgrade"),
    (edited("version", True), "version is True"),
    (edited("version", GONE), "version is None"),
    (TEXT.replace('"side"', '"bound": "0.4", "side"'), "key 'bound' twice"),
    (edited("proven", True), "'proven' is not part of the format"),
    (edited("specification/unsafe", {"any": []}), "'unsafe' is not part of the format"),
    (edited("witnesses/0/note", ""), "'note' is not part of the format"),
    (edited("specification/target", {"any": []}), "'safety' with no target"),
    (edited("specification/horizon", GONE), "'horizon' is missing"),
    (edited("specification/horizon", "50"), "'horizon' should be of type int"),
    (edited("specification/horizon", 0), "horizon must be a positive integer"),
    (edited("specification/horizon", 500), "does not hold|tighter"),
    (edited("specification/horizon", 10**30), "too long to compute"),
    (edited("specification/horizon", 10**30, "time_varying_upper"), "too large"),
    (edited("specification/states", ["w"]), "share a name"),
    (edited("specification/noise", []), "names a variable that does not belong"),
    (edited("specification/noise/0/law/hi", "0.9"), "'expected change of v' is not proven"),
    (edited("specification/initial", {"any": []}), "initial set.*is empty"),
    (edited("specification/safe", {"<= 0": []}), "A set should have one key"),
    (edited("bound", "0.42"), "tighter"),
    (edited("bound", 0.41), "'bound' should be of type str"),
    (edited("bound", "1e-999999999"), "not a number in quotes"),
    (edited("scalars/beta", "1/0"), "'beta'.*not a number in quotes"),
    (edited("side", "upper"), "is not proven"),
    (edited("template", "dbsc"), "Unknown template 'dbsc'"),
    (edited("options/alpha", GONE), "option of the template 'dsbc' is missing"),
    (edited("domain", {"any": []}), "domain cannot be shown"),
    (edited("witnesses/3", GONE), "piece 2 of 2' has no witness"),
    (edited("witnesses/0/frame/0", ["0"]), "frame should be a pair"),
    (edited("witnesses/0/sums/0/squares/0/1", "1"), "one coefficient for each"),
    (edited("polynomials", lambda entries: entries * 2), "same name"),
    (edited("polynomials/0/terms", lambda terms: terms * 2), "same monomial twice"),
    (edited("polynomials", lambda entries: entries[::-1], "time_varying_upper"), "unknowns are not those"),
    (edited("polynomials", swapped_terms, "time_varying_upper"), "'v_0 on the running set' is not proven"),
    (edited("degree", 10**6), "too large"),
    (edited("polynomials/0/terms/0/1/x", -1), "whole numbers"),
    (edited("polynomials/0/terms/0/1/x", 10**9), "exponents.*too large"),
    (edited("polynomials/0/terms/0/1/x", 1000), "exceeds the certificate's degree"),
    (edited("specification/dynamics/0/0/1/x", 999), "degree 1000"),
    (edited("domain/all/0/>= 0/0/1/x", 1000), "domain has degree 1000"),
    (edited("witnesses/0/sums/0/monomials/1", [1000]), "far higher degree"),
    (TEXT.replace('"horizon": 50', '"horizon": ' + "9" * 5000), "not a valid certificate.*digits"),
    (nested(100), "nested more than 64 deep"),
    (nested(400), "nested (too deeply|more than 64 deep)"),
    (nested(100_000), "nested too deeply"),
]


@pytest.mark.parametrize(("content", "cause"), DAMAGED, ids=[cause for _, cause in DAMAGED])
def test_a_damaged_file_is_refused_with_its_cause(content, cause, tmp_path_factory):
    # The message has the path, and that of `tmp_path` would have the cause in it.
    path = tmp_path_factory.mktemp("file") / "bound.json"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(sb.ProofError, match=cause):
        sb.load(path)


def test_an_oversized_file_is_refused_unread(path, monkeypatch):
    with path.open("wb") as file:
        file.truncate(250_000_001)
    monkeypatch.setattr(Path, "read_bytes", None)
    with pytest.raises(sb.ProofError, match=r"too large: 250,000,001 bytes.*raise max_size"):
        sb.load(path)


def test_max_size_limits_the_check():
    with pytest.raises(sb.ProofError, match=r"program is too large.*raise max_size"):
        sb.load(FIXTURES / "version_1.json", max_size=50_000)
    with pytest.raises(sb.ModelError, match="max_size must be a positive number"):
        sb.load(FIXTURES / "version_1.json", max_size=-1)
