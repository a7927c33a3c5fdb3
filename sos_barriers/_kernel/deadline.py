"""Cooperative limits on time and work. Every long loop calls `heed`, which does nothing unless a limit is set.

A limit can only abort a computation, so no bound depends on one. Code that calls `heed` must store a result in a cache
only once it is complete.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_DEADLINE: ContextVar[float] = ContextVar("deadline", default=math.inf)
_METER: ContextVar[Callable[[float], None] | None] = ContextVar("meter", default=None)


class OutOfTime(BaseException):
    """The deadline has passed. Like `KeyboardInterrupt` it is no `Exception`, so no handler takes it for an answer."""


def heed(work: float = 0) -> None:
    """Reports work to the meter, if there is one, and raises `OutOfTime` if the deadline has passed.

    Work is worked out from sizes, never timed, and a unit takes roughly a microsecond.
    """
    if meter := _METER.get():
        meter(work)
    if time.monotonic() > _DEADLINE.get():
        raise OutOfTime


def seconds_left() -> float:
    """The time to the deadline, by which to decide whether to start a call that cannot be cut short."""
    return _DEADLINE.get() - time.monotonic()


@contextmanager
def at_most(seconds: float) -> Iterator[None]:
    """Abandons the block after this long, and goes on after it. The deadline of an enclosing block still holds."""
    token = _DEADLINE.set(min(_DEADLINE.get(), time.monotonic() + seconds))
    try:
        yield
    except OutOfTime:
        if time.monotonic() > (math.inf if token.old_value is token.MISSING else token.old_value):
            raise
    finally:
        _DEADLINE.reset(token)


@contextmanager
def metered(meter: Callable[[float], None]) -> Iterator[None]:
    """Within the block, each `heed` passes its work to `meter`, which may raise an error to abort."""
    token = _METER.set(meter)
    try:
        yield
    finally:
        _METER.reset(token)


def with_limits(work: Callable[[Item], Result]) -> Callable[[Item], Result]:
    """The function under the caller's limits, for worker threads, which start with none."""
    context = copy_context()

    def limited(item: Item) -> Result:
        context.copy().run(heed)
        return context.copy().run(work, item)

    return limited
