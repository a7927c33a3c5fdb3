"""The working precision of Arb's balls. FLINT keeps one for the whole process, so threads take turns with it."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from flint import ctx

# Held while a setting of the whole process is changed: this precision, mpmath's inside SymPy, the warning filters.
PROCESS_SETTINGS = threading.RLock()
# A child process would otherwise inherit a lock that none of its threads can release.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=PROCESS_SETTINGS.acquire,
        after_in_parent=PROCESS_SETTINGS.release,
        after_in_child=PROCESS_SETTINGS.release,
    )


@contextmanager
def settings_held() -> Iterator[None]:
    """Decorates a function in which SymPy compares numbers, since it changes mpmath's precision to do that."""
    with PROCESS_SETTINGS:
        yield


@contextmanager
def working_precision(bits: int) -> Iterator[None]:
    """Balls are computed with exactly this many bits inside the block, and the precision is then put back.

    Blocks may nest. Other threads wait at the start of theirs, so a block must not yield or wait for a thread.
    """
    with PROCESS_SETTINGS:
        before = ctx.prec
        try:
            ctx.prec = bits
            yield
        finally:
            ctx.prec = before
