"""All three families, on both sides, on drawn parameters and random starts."""

from collections import Counter
from contextlib import suppress
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sos_barriers as sb
from sos_barriers.testing import assert_consistent, assert_sound, specifications, spellings

KINDS = {
    "parameters": {"parameters": True, "finite": True, "functions": True},
    "random starts": {"random_starts": True},
    "exact averages": {"random_starts": True, "finite": True, "disturbances": True, "max_states": 2},
    "both in a formula": {"random_starts": True, "parameters": True, "kind": sb.Temporal},
}


@pytest.mark.parametrize("kind", KINDS)
def test_no_bound_is_refuted(kind):
    useful = Counter()

    @settings(max_examples=settings.default.max_examples // 8)
    @given(specifications(**{"max_states": 1, "max_horizon": 3, **KINDS[kind]}), st.data())
    def check(spec, data):
        count = len(spec.system.states) + len(spec.system.parameters)
        attempts = {
            "grid": partial(sb.certify_on_grid, data.draw(spellings(spec)), cells={1: 200, 2: 30}[count]),
            "polynomial": partial(sb.certify, spec, "time-varying", degree=4 if count == 1 else 2),
            "linear": partial(sb.certify_linear, spec),
        }
        found = []
        for family, attempt in attempts.items():
            for side in ("lower", "upper"):
                with suppress(sb.BarrierError):
                    found.append(attempt(side=side))
                    useful[family] += 0.01 < found[-1].bound < 0.99
                    if not spec.system.disturbances:
                        assert_sound(found[-1], runs=2000, false_alarm=1e-9)
        assert_consistent(found, meant=spec, states=2)

    check()
    assert useful["grid"] and useful["polynomial"] and useful["linear"], useful
