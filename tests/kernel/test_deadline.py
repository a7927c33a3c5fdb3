"""Limits on time and work, on a made-up clock."""

import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import pytest

from sos_barriers._kernel import deadline
from sos_barriers._kernel.deadline import at_most, heed, metered, seconds_left, with_limits


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def work(clock):
    for _ in range(100):
        clock.now += 1
        with suppress(Exception):
            heed()


def test_a_block_is_abandoned_and_the_enclosing_one_goes_on(clock):
    with at_most(10):
        with at_most(3):
            work(clock)
        assert (clock.now, seconds_left()) == (4, 6)
        with at_most(50):
            work(clock)
        pytest.fail("The enclosing block is out of time too.")
    assert (clock.now, seconds_left()) == (11, math.inf)


def test_worker_threads_keep_to_the_deadline(clock):
    with at_most(5), ThreadPoolExecutor(1) as pool:
        list(pool.map(with_limits(work), [clock] * 3))
    assert clock.now == 6


def test_a_meter_sees_the_work_of_its_block_only():
    seen = []
    with metered(seen.append):
        heed(), heed(7)
    heed()
    assert seen == [0, 7]
