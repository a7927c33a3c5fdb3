import os
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from sos_barriers._kernel.polynomial.templates import registry

# Tests run side by side, where BLAS's own threads only fight for the cores. Scripts that they start read the variable.
os.environ["OMP_NUM_THREADS"] = "1"
threadpool_limits(1)

# Both are seeded. Choose the second with --hypothesis-profile=long.
settings.register_profile(
    "quick", max_examples=25, derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.register_profile("long", settings.get_profile("quick"), max_examples=1200)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def own_templates():
    """Templates that a test registers are gone after it."""
    with mock.patch.dict(registry._TEMPLATES), mock.patch.dict(registry._CONTINUOUS):
        yield
