"""Properties of the bounds on drawn problems. `--hypothesis-profile=long -s` draws 1,200 and prints the shares."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sos_barriers as sb
from sos_barriers._polynomial.sos.request import read_request
from sos_barriers._solvers.choice import run_backend
from sos_barriers._solvers.program import triangle
from sos_barriers.testing import assert_sound, specifications, states_in

fewer = settings(max_examples=max(settings.default.max_examples // 6, 12))
alphas = st.sampled_from([1, 0.9, 1.1])


def degree_for(spec):
    return {1: 8, 2: 4, 3: 4}[len(spec.system.states)]


def cases(spec):
    """Each template on each side. A bound on the event from below needs alpha > 1."""
    searched = None if len(spec.system.states) == 1 else 1.2
    yield "time-varying", "lower", None
    yield "time-varying", "upper", None
    if isinstance(spec, sb.Safety):
        yield from [("dsbc", "lower", 1), ("dsbc", "upper", searched), ("msbc", "lower", 1.05), ("ssbc", "lower", 0.9)]
    else:
        yield from [("rabc", "lower", searched), ("rabc", "upper", 1), ("switched-rabc", "lower", 1.5)]


def certified(spec, *args, **options):
    """The certificate, or None where the proof is refused: that is a documented outcome, and is counted."""
    try:
        return sb.certify(spec, *args, **options)
    except (sb.ProofError, sb.SolverError) as error:
        print(f"Refused: {spec}, {args}, {options}: {error}")
        return None


def informative(certificate):
    return certificate is not None and (
        certificate.bound > 0.01 if certificate.side == "lower" else certificate.bound < 0.99
    )


def test_every_template_is_sound_on_each_side():
    seen, tried, useful = Counter(), Counter(), Counter()

    @settings(max_examples=max(settings.default.max_examples, 40))
    @given(specifications())
    def check(spec):
        found = []
        for template, side, alpha in cases(spec):
            certificate = certified(spec, template, side=side, alpha=alpha, degree=degree_for(spec))
            tried[template, side] += 1
            useful[template, side] += informative(certificate)
            if certificate is not None:
                assert certificate.proven
                assert_sound(certificate, runs=4000, false_alarm=1e-9)
                found.append(certificate)
        assert max((c.bound for c in found if c.side == "lower"), default=0) <= min(
            (c.bound for c in found if c.side == "upper"), default=1
        )
        seen.update(
            {
                "problems": 1,
                f"with {len(spec.system.states)} states": 1,
                "probability in (0.05, 0.95)": 0.05 < sb.simulate(spec, runs=2000).probability < 0.95,
                "a bound that is not trivial": any(map(informative, found)),
                "certificates": len(found),
            }
        )

    check()
    print(dict(seen), {key: f"{useful[key]} of {count}" for key, count in tried.items()}, sep="\n")
    assert seen["probability in (0.05, 0.95)"] >= 0.7 * seen["problems"]
    assert seen["a bound that is not trivial"] >= 0.7 * seen["problems"]
    assert seen["certificates"] >= 0.9 * tried.total()
    assert len(+useful) == 9 and all(seen[f"with {n} states"] for n in (1, 2, 3))


@fewer
@given(specifications(kind=sb.Safety, bounded=True), alphas)
def test_dsbc_is_never_worse_than_its_baselines(spec, alpha):
    ours, baseline = (
        sb.certify(spec, name, degree=4, alpha=alpha) for name in ("dsbc", "msbc" if alpha >= 1 else "ssbc")
    )
    assert ours.bound >= baseline.bound - 1e-4


@fewer
@given(
    specifications(max_states=2, bounded=True),
    st.sampled_from([None, "time-varying"]),
    st.sampled_from(["lower", "upper"]),
    alphas,
)
def test_a_higher_degree_is_never_worse(spec, template, side, alpha):
    options = {"side": side, "alpha": None if template else alpha}
    found = [certified(spec, template, degree=degree, **options) for degree in (2, 3, 4, 6)]
    bounds = [c.bound if side == "lower" else -c.bound for c in found if c is not None]
    assert all(later >= earlier - 1e-4 for earlier, later in itertools.pairwise(bounds))


def optimum(lowered, trace_cost):
    diagonal = np.concatenate([triangle(size)[2] == 1 for size in lowered.program.sizes])
    return run_backend("cvxopt", replace(lowered.program, cone_cost=trace_cost * diagonal))


@fewer
@given(specifications(), st.data())
def test_units_change_nothing(spec, data):
    xs = spec.system.states
    scales = [data.draw(st.sampled_from([1000, sp.Rational(1, 1000), -3])) for _ in xs]
    shifts = [data.draw(st.sampled_from([0, 1000, sp.Rational(-7, 3)])) for _ in xs]
    old = {x: (x - shift) / scale for x, scale, shift in zip(xs, scales, shifts, strict=True)}
    dynamics = [a * f.xreplace(old) + b for f, a, b in zip(spec.system.dynamics, scales, shifts, strict=True)]
    sets = {name: getattr(spec, name).xreplace(old) for name in ("initial", "safe", "target") if hasattr(spec, name)}
    moved = type(spec)(sb.System(xs, dynamics, spec.system.noise), horizon=spec.horizon, **sets)
    first, second = (read_request(one, "time-varying", degree=4).lower() for one in (spec, moved))
    # Where no barrier attains the optimum, a solver stops at no particular point. A cost on the Gram matrices
    # gives each program an optimum, so every pair can be compared.
    assert first.bound_at(optimum(first, 1e-7).y) == pytest.approx(second.bound_at(optimum(second, 1e-7).y), abs=1e-4)
    if optimum(first, 0).error < 1e-7:
        bounds = [sb.certify(one, "time-varying", degree=4).bound for one in (spec, moved)]
        assert bounds[0] == pytest.approx(bounds[1], abs=1e-4)


@fewer
@given(specifications(max_states=2), st.sampled_from(["lower", "upper"]), st.sampled_from([1, 0.9, 1.5]), st.data())
def test_the_barrier_bounds_the_value_function_at_every_step(spec, side, alpha, data):
    certificate = certified(spec, degree=degree_for(spec), side=side, alpha=alpha)
    if certificate is None or certificate.v is None:
        return
    xs, safety = spec.system.states, isinstance(spec, sb.Safety)
    running = spec.safe & sb.box(dict.fromkeys(xs, (-1, 1))) & (sp.true if safety else ~spec.target)
    grid = sb.dynamic_programming(spec, bounds=dict.fromkeys(xs, (-3, 3)), points=[1201, 181][len(xs) - 1])
    for state in data.draw(st.lists(states_in(running, xs), min_size=4, max_size=4)):
        v = float(certificate.v.subs(state))
        for left in range(spec.horizon + 1):
            event = alpha**-left * v + sum(alpha**-k for k in range(left)) * certificate.beta
            excess = (1 - event if safety else event) - grid.at(state, spec.horizon - left)
            assert (excess if side == "lower" else -excess) <= 0.02
