"""Models whose probability is known exactly, each of a kind that a linear barrier could get wrong."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from sympy.stats import Normal, Uniform

import sos_barriers as sb

x, y, d, u, w, v = sp.symbols("x y d u w v")
z, z2, Q = Normal("z", 0, 1), Normal("z2", 0, 1), stats.norm.sf
ORIGIN = sb.point({x: 0, y: 0})


def risks(spec):
    """The least and the largest risk that are proven."""
    return 1 - sb.certify_linear(spec, side="upper").bound, 1 - sb.certify_linear(spec).bound


def safety(step, safe, horizon, initial=ORIGIN, **options):
    return sb.Safety(sb.System([x, y], step, **options), initial=initial, safe=safe, horizon=horizon)


def brackets(spec, true, factor=1.01):
    least, most = risks(spec)
    assert true / factor <= least <= true * (1 + 1e-9) + 1e-16 and true * (1 - 1e-9) <= most <= true * factor


def test_a_rotation_whose_entrywise_powers_explode():
    """|A| has the radius 1.4, so that balls round A's powers would grow by 1e58. At the end x is normal."""
    system = sb.System([x, y], [0.7 * x - 0.7 * y + z, 0.7 * x + 0.7 * y + z2])
    task = sb.always(x <= 30)
    least, most = risks(sb.Temporal(system, initial=ORIGIN, formula=task, horizon=400))
    single = Q(30 / math.sqrt(50))
    assert 50 * single < least < most < 400 * single


def test_a_face_with_no_variance_at_first():
    brackets(safety([x + y, y + z], x <= 3, 2), Q(3))
    assert risks(safety([x + y, y + z], x <= 3, 1))[1] < 1e-15
    assert risks(safety([x + 4 + y, y + z], x <= 3, 2))[0] > 1 - 1e-15


def test_two_events_that_are_the_same():
    brackets(safety([z, 2 * z], (x <= 3) & (y <= 6) & (x + y <= 9), 1), Q(3))


def test_two_events_that_are_opposite():
    brackets(safety([z, -z], (x <= 1) & (y <= 1), 1), 2 * Q(1), 1.02)
    assert risks(safety([z, -z], (x <= 0) & (y <= 0), 1))[1] == 1


def test_a_state_that_repeats_another_a_step_later_or_flips_its_sign():
    brackets(safety([z, x], (x <= 4) & (y <= 4), 10), 1 - (1 - Q(4)) ** 10, 1.05)
    least, most = risks(safety([-0.999 * x + z / 100, y], abs(x) <= 0.2, 30))
    assert 0 < least < most < 1.6 * least


def test_a_risk_of_1e_minus_13_keeps_its_digits():
    brackets(safety([z, y], x <= 7.5, 10), 10 * Q(7.5), 1.02)


def test_noise_that_multiplies_a_state_is_not_additive():
    """At the mean, x = 0, the product has no slope along the noise, and taken as additive it would vanish."""
    least, most = risks(safety([z, x * z2], abs(y) <= 4, 2))
    assert least <= 0.00646 <= most < 0.3
    brackets(safety([x * (1 + z / 10), y], x <= 1.3, 1, sb.point({x: 1, y: 0})), Q(3), 1.05)


def test_a_saturation_that_runs_reach_is_not_linear():
    def spec(limit):
        return safety([2 * x + sp.Max(-limit, sp.Min(limit, -2 * x)) + z / 10, y], abs(x) <= 1, 20)

    weak = sb.certify_on_grid(
        sb.Safety(sb.System([x], spec(0.2).system.dynamics[:1]), initial=sp.Eq(x, 0), safe=abs(x) <= 1, horizon=20),
        cells=300,
        side="upper",
    )
    assert sb.certify_linear(spec(0.2)).bound <= weak.bound < 0.7
    assert 0 < risks(spec(1.2))[1] < 41 * Q(6)


@pytest.mark.parametrize("inner", [sp.log(x), sp.sqrt(x)], ids=str)
def test_a_step_that_may_be_undefined_counts_against_the_bound(inner):
    """The second gap is so thin that no drawn point finds it, and so only the checker rules out a bound of 1."""
    for argument, true in (x, 2 * Q(2) - Q(2) ** 2), ((x - 1.2345) ** 2 - 1e-9, 4e-5):
        step = [1 + z / 2, sp.Max(-0.5, sp.Min(0.5, inner.subs(x, argument)))]
        assert risks(safety(step, abs(y) <= 1, 3, sb.point({x: 1, y: 0})))[1] >= true


def test_a_disturbance_moves_each_face_by_its_worst_effect():
    brackets(safety([y + z, d], abs(x) <= 4, 2, disturbances={d: (-0.5, 1)}), Q(3) + 2 * Q(4), 1.2)
    brackets(safety([y + z, d], x >= -4, 2, disturbances={d: {-1, 0, 5}}), Q(3) + Q(4) - Q(3) * Q(4))


def test_the_worst_disturbance_may_alternate():
    system = sb.System([x], [-x + d + z / 10], disturbances={d: (-1, 1)})
    brackets(sb.Safety(system, initial=sp.Eq(x, 0), safe=x <= 4.6, horizon=4), Q(3))


def test_each_side_holds_from_every_initial_state():
    least, most = risks(safety([x + y + z, y], x <= 4, 1, x**2 + y**2 <= 0.5))
    assert (least, most) == pytest.approx((Q(5), Q(3)), rel=1e-3)


def test_a_start_on_the_edge_is_safe_unless_the_inequality_is_strict():
    edge = sb.box({x: (0, 3), y: (0, 0)})
    brackets(safety([z, y], x <= 3, 1, edge), Q(3))
    assert risks(safety([z, y], x < 3, 1, edge))[1] == 1
    assert risks(safety([z, y], x < 3, 1, sb.point({x: 3, y: 0}))) == (1, 1)


def test_an_atom_of_noise_on_the_edge():
    for safe, true in (x <= 1, 0), (x < 1, 0.5):
        least, most = risks(safety([w, y], safe, 1, noise={w: sb.Discrete([0, 1])}))
        assert least <= true <= most <= 0.501


def test_correlated_noise_and_irrational_numbers():
    noise = {(w, v): stats.multivariate_normal([1, 0], [[2, -1], [-1, 1]])}
    brackets(safety([w + v, y], x <= 4, 1, noise=noise), Q(3))
    brackets(safety([sp.sqrt(2) * z + sp.pi, sp.E * x], y <= sp.E * (sp.pi + 4), 2), Q(4 / 2**0.5))


def test_noise_of_other_kinds_on_both_sides():
    brackets(safety([x + w, y], x <= 1.8, 2, noise={w: stats.uniform()}), 0.02, 1.03)
    brackets(safety([w, y], x <= 5, 1, noise={w: stats.expon()}), math.exp(-5), 1.03)
    assert risks(safety([x / 2 + Uniform("w", -0.4, 0.4), y], abs(x) <= 1, 50))[1] < 1e-15
    assert risks(safety([w, y], x <= 3, 1, noise={w: sb.Moments([0, 1])}))[1] == pytest.approx(0.1, rel=1e-4)


def test_noise_that_is_known_only_by_its_density(tmp_path):
    certificate = sb.certify_linear(safety([w, y], x <= 12, 1, noise={w: stats.gumbel_r()}))
    certificate.save(tmp_path / "bound.json")
    assert 0.999 < sb.load(tmp_path / "bound.json").bound == certificate.bound <= stats.gumbel_r.cdf(12)


def test_a_ball_as_the_safe_set():
    least, most = risks(safety([z, z2], x**2 + y**2 <= 25, 3))
    assert least <= 1 - (1 - math.exp(-12.5)) ** 3 <= most < 3e-5


def test_the_way_past_an_obstacle_to_a_target():
    system = sb.System([x, y], [x + 1 + z / 50, 0.5 * y + z2 / 10])
    for obstacle in sb.box({x: (3, 5), y: (0.5, 2)}), (x - 4) ** 2 + (y - 1.5) ** 2 <= 1:
        spec = sb.ReachAvoid(system, initial=ORIGIN, safe=~obstacle, target=(x >= 7.5) & (abs(y) <= 1), horizon=12)
        assert Q(0.5 / 0.1155) < risks(spec)[1] < 1e-3


def test_a_target_that_is_seldom_reached_or_reached_before_a_failure():
    system = sb.System([x, y], [z, y + 1])
    rare = sb.ReachAvoid(system, initial=ORIGIN, safe=y <= 100, target=x >= 4, horizon=5)
    assert 1 - (1 - Q(4)) ** 5 <= sb.certify_linear(rare, side="upper").bound < 5.01 * Q(4)
    early = sb.ReachAvoid(system, initial=ORIGIN, safe=y <= 2.5, target=x > 0, horizon=5)
    assert sb.certify_linear(early).bound <= 0.75 <= sb.certify_linear(early, side="upper").bound


def test_formulas():
    system = sb.System([x, y], [x + 1 + z / 10, y])
    on_time = sb.always(abs(x - 4) <= 0.6, within=(4, 4))
    brackets(sb.Temporal(system, initial=ORIGIN, formula=on_time, horizon=6), 2 * Q(3))
    in_order = sb.eventually((x >= 2) & sb.eventually(x >= 5)) & sb.always(x >= -1)
    assert risks(sb.Temporal(system, initial=ORIGIN, formula=in_order, horizon=9))[1] < 1e-12


def test_an_unending_horizon():
    system = sb.System([x], [0.5 * x + z])
    spec = sb.Safety(system, initial=sp.Eq(x, 0), safe=abs(x) <= 3, horizon=math.inf)
    with pytest.raises(sb.ModelError, match="for ever"):
        sb.certify_linear(spec)
    assert sb.certify_linear(spec, side="upper").bound < 0.3
    drifting = sb.System([x], [x + 1 + z / 3])
    spec = sb.ReachAvoid(drifting, initial=sp.Eq(x, 0), safe=x >= -1, target=x >= 20, horizon=math.inf)
    assert 1 - 1e-8 < sb.certify_linear(spec).bound <= 1 - Q(6)


def test_an_unstable_loop_overflows_nothing():
    assert risks(safety([3 * x + z, y], abs(x) <= 10, 2000)) == pytest.approx((1, 1), abs=1e-2)


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_a_map_with_no_initial_set(side):
    spec = sb.Safety(sb.System([x], [0.9 * x + z / 10]), safe=abs(x) <= 1, horizon=20)
    certificate, states = sb.certify_linear(spec, side=side), np.linspace(-1.2, 1.2, 241)[:, None]
    other = sb.certify_on_grid(spec, cells=2000, side="upper" if side == "lower" else "lower").bound_at(states)
    many, single = certificate.bound_at(states), np.array([certificate.bound_at(s) for s in states[::10]])
    sign = 1 if side == "lower" else -1
    assert (sign * (other - many) >= 0).all() and (sign * (other[::10] - single) >= 0).all()
    assert np.abs(many - other).max() < 0.12 and many[0] == 0 and np.abs(many[::10] - single).max() < 0.06
    assert pickle.loads(pickle.dumps(certificate)).bound_at(0.5) == certificate.bound_at(0.5)


def test_an_upper_bound_holds_for_every_controller():
    certificate = sb.certify_linear(safety([3 + u + z, y], x <= 0, 1, inputs={u: {-1, 1}}), side="upper")
    assert Q(2) <= certificate.bound <= 1.001 * Q(2)


def test_what_it_cannot_serve():
    with pytest.raises(sb.ModelError, match="finite values of u"):
        sb.certify_linear(safety([u + z, y], x <= 3, 1, inputs={u: {-1, 1}}))
    with pytest.raises(sb.ModelError, match="Shorten the horizon"):
        sb.certify_linear(safety([z, y], x <= 9, 10**9))
    with pytest.raises(sb.ModelError, match="Did you mean 'upper'"):
        sb.certify_linear(safety([z, y], x <= 9, 1), side="uper")
