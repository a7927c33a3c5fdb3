"""Both families of barriers, on both sides, on drawn real dynamics, disturbances, inputs and formulas.

`--hypothesis-profile=long -s` draws 400 problems of each kind and prints the shares.
"""

import math
from collections import Counter
from functools import partial

import pytest
from hypothesis import given, settings

import sos_barriers as sb
from sos_barriers.testing import assert_consistent, assert_sound, specifications

KINDS = {
    "functions": {"functions": True, "max_states": 2},
    "disturbances": {"disturbances": True, "max_states": 2},
    "formulas": {"kind": sb.Temporal},
    "finite noise": {"finite": True, "functions": True, "disturbances": True},
    "finite formulas": {"kind": sb.Temporal, "finite": True, "functions": True},
    "inputs": {"finite": True, "inputs": True, "disturbances": True, "max_states": 2},
    "open-ended": {"open_ended": True, "bounded": True},
}


def attempts(spec):
    """By family, ways to a certificate for a side."""
    count = len(spec.system.states)
    yield "grid", partial(sb.certify_on_grid, spec, cells={1: 300, 2: 40}[count])
    if not spec.system.inputs:
        degree = 6 if count == 1 else 2
        yield "polynomial", partial(sb.certify, spec, degree=degree, alpha=1)
        if spec.horizon < math.inf:
            yield "polynomial", partial(sb.certify, spec, "time-varying", degree=degree)


@pytest.mark.parametrize("kind", KINDS)
def test_no_bound_is_refuted(kind):
    seen = Counter()

    @settings(max_examples=settings.default.max_examples // 3)
    @given(specifications(**{"max_states": 1, "max_horizon": 3, **KINDS[kind]}))
    def check(spec):
        found = []
        for family, attempt in attempts(spec):
            for side in ("lower", "upper"):
                seen[family, "tried"] += 1
                try:
                    found.append(attempt(side=side))
                except sb.BarrierError as error:
                    print(f"Refused: {spec}, {family}, {side}: {error}")
                    continue
                seen[family, "proven"] += found[-1].proven
                seen[family, side] += found[-1].bound > 0.01 if side == "lower" else found[-1].bound < 0.99
                # Only the best play could refute the grid from above, and that is slow to find.
                if (family, side) != ("grid", "upper") or not (spec.system.disturbances or spec.system.inputs):
                    assert_sound(found[-1], runs=4000, false_alarm=1e-9, steps=30)
        assert_consistent(found, states=3)
        bounds = [[c.bound for c in found if c.side == side] for side in ("lower", "upper")]
        seen["problems"] += 1
        seen["narrower than 0.1"] += min(bounds[1], default=1) - max(bounds[0], default=0) < 0.1

    check()
    print(kind, dict(seen))
    for family in {key[0] for key in seen if isinstance(key, tuple)}:
        assert seen[family, "proven"] >= 0.7 * seen[family, "tried"]
        assert seen[family, "lower"] and seen[family, "upper"]
    assert seen["narrower than 0.1"] >= 0.3 * seen["problems"]
