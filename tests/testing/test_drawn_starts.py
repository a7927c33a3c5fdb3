"""All three families, on both sides, on drawn parameters and random starts."""

from collections import Counter
from contextlib import suppress
from functools import partial

from hypothesis import given, settings
from hypothesis import strategies as st

import sos_barriers as sb
from sos_barriers.testing import assert_consistent, assert_sound, specifications, spellings

KINDS = [
    {"parameters": True, "finite": True, "functions": True},
    {"random_starts": True, "bounded": True},
    {"random_starts": True, "finite": True, "disturbances": True},
    {"random_starts": True, "parameters": True, "finite": True, "kind": sb.Temporal},
]


def test_no_bound_is_refuted():
    useful = Counter()

    @settings(max_examples=settings.default.max_examples // 3)
    @given(st.one_of([specifications(max_states=1, max_horizon=3, **kind) for kind in KINDS]), st.data())
    def check(spec, data):
        has_parameter = bool(spec.system.parameters)
        attempts = {
            "grid": partial(sb.certify_on_grid, data.draw(spellings(spec)), cells=[100, 4] if has_parameter else 200),
            "polynomial": partial(sb.certify, spec, "time-varying", degree=4),
            "linear": partial(sb.certify_linear, spec),
        }
        found = []
        for family, attempt in attempts.items():
            for side in ("lower", "upper"):
                with suppress(sb.BarrierError):
                    found.append(attempt(side=side))
                    useful[family] += 0.01 < found[-1].bound < 0.99
        assert_consistent(found, meant=spec, states=2)
        # The grid's bounds are the tightest. With finite noise, the exact value has been compared already.
        for certificate in found[:2] if not spec.system.disturbances else ():
            assert_sound(certificate, runs=2000, false_alarm=1e-9)

    check()
    assert useful["grid"] and useful["polynomial"] and useful["linear"], useful
