"""On drawn problems, a controller earns its `lower` and none beats `upper`. The loops use nothing of the package."""

import itertools
import math
from fractions import Fraction

import numpy as np
import sympy as sp
from hypothesis import example, given, settings
from hypothesis import strategies as st
from sympy.stats import Normal, Uniform

import sos_barriers as sb

x, w, u, d = sp.symbols("x w u d")
FEWER = settings(max_examples=settings().max_examples // 3)

# Each task as a formula of the sets, and as a test of lists that say at which times a run is in them.
SAFETY = (lambda s, a, b: sb.always(s), lambda s, a, b: np.all(s, axis=0))
TASKS = st.sampled_from(
    [
        SAFETY,
        (lambda s, a, b: sb.always(s) & sb.eventually(a), lambda s, a, b: np.all(s, axis=0) & np.any(a, axis=0)),
        (
            lambda s, a, b: sb.always(s) & sb.eventually(a & sb.eventually(b)),
            lambda s, a, b: np.all(s, axis=0) & np.any(np.maximum.accumulate(a) & b, axis=0),
        ),
        (
            lambda s, a, b: sb.until(s, a, within=(1, 2)) & sb.eventually(~a, within=(3, 3)),
            lambda s, a, b: s[0] & (a[1] | (s[1] & a[2])) & ~a[3],
        ),
    ]
)


def tenths(lo, hi):
    return st.integers(lo, hi).map(lambda k: Fraction(k, 10))


def inside(states, room, right, left):
    states = np.array(states)
    return abs(states) <= room, states >= right, states < left


def task_of(system, start, formula, room, right, left):
    return sb.Temporal(
        system, initial=sb.point({x: start}), formula=formula(abs(x) <= room, x >= right, x < left), horizon=3
    )


@given(
    TASKS,
    st.tuples(tenths(2, 5), tenths(1, 2), tenths(-1, 1)),
    st.sampled_from([1, -1, Fraction(1, 2)]),
    st.sets(tenths(-2, 2), min_size=2, max_size=3),
    st.sets(tenths(-1, 1), min_size=1, max_size=2),
    st.tuples(tenths(-3, -1), tenths(1, 3)),
    st.integers(1, 40),
)
def test_on_a_lattice_the_bounds_hold_exactly(task, sets, gain, inputs, pushes, noises, cells):
    """The disturbance knows the past, and the upper bound is held against the best of all controllers."""
    system = sb.System(
        [x], [gain * x + u + d + w], {w: sb.Discrete(noises)}, inputs={u: inputs}, disturbances={d: pushes}
    )
    spec = task_of(system, 0, task[0], *sets)
    lower, upper = (sb.certify_on_grid(spec, cells=cells, side=side) for side in ("lower", "upper"))

    def value(states, options):
        if len(states) == 4:
            return Fraction(bool(task[1](*inside(states, *sets))))
        return max(
            min(sum(value([*states, gain * states[-1] + a + b + c], options) for c in noises) / 2 for b in pushes)
            for a in options(states)
        )

    def controlled(states):
        *_, (last,) = map(lower.controller.start(), map(float, states))
        return [Fraction(str(last))]

    assert lower.bound <= value([0], controlled) <= value([0], lambda _: inputs) <= upper.bound


@FEWER
@example(SAFETY, (1, Fraction(1, 2), 0), (Fraction(6, 5), 0, Fraction(1, 2)), True, 4, [(-1, 0)] * 3)
@given(
    TASKS,
    st.tuples(tenths(8, 15), tenths(2, 5), tenths(-2, 1)),
    st.tuples(tenths(5, 13), tenths(-2, 2), tenths(3, 8)),
    st.booleans(),
    st.sampled_from([None, 4]),
    st.lists(st.tuples(tenths(-20, 5), tenths(-5, 5)), min_size=3, max_size=3),
)
def test_with_continuous_noise_the_bounds_hold_in_sample_runs(task, sets, numbers, is_normal, degree, gains):
    noise = Normal("w", 0, 0.4) if is_normal else Uniform("w", -0.7, 0.7)
    system = sb.System([x], [numbers[0] * x + numbers[1] * x**2 + u + noise], inputs={u: (-numbers[2], numbers[2])})
    spec = task_of(system, 0.1, task[0], *sets)
    # The search ends when it has got this far, however slow the machine. A feedback law is sure to only for safety.
    if degree is None:
        result = sb.synthesize(spec, width=0.03, time_limit=600)
        assert result.upper - result.lower <= 0.03
    elif task is SAFETY:
        result = sb.synthesize(spec, 0.3, degree=degree, time_limit=600)
        assert result.lower >= 0.3 and result.controller.law
    else:
        result = sb.synthesize(spec, degree=degree, time_limit=2)
    rng, runs, (gain, bend, limit) = np.random.default_rng(0), 50_000, map(float, numbers)

    def earned(run):
        states = [np.full(runs, 0.1)]
        for _ in range(3):
            draws = rng.normal(0, 0.4, runs) if is_normal else rng.uniform(-0.7, 0.7, runs)
            states.append(gain * states[-1] + bend * states[-1] ** 2 + run(states[-1]) + draws)
        return task[1](*inside(states, *map(float, sets))).mean()

    def nudged(weight):
        """The returned controller is nearly the best, so its neighbours are the likeliest to beat the upper bound."""
        run, laws = result.controller.start(), itertools.cycle(np.array(gains, float))

        def mixed(states):
            drawn = np.polyval(next(laws), states)
            return np.clip((1 - weight) * run(states[:, None])[:, 0] + weight * drawn, -limit, limit)

        return mixed

    chance = 5 * 0.5 / math.sqrt(runs)
    assert result.lower <= earned(nudged(0)) + chance
    assert max(earned(nudged(weight)) for weight in (0, 0.1, 1)) <= result.upper + chance
