"""How much memory a computation may take."""

import os
from contextlib import suppress
from pathlib import Path

# The share of a limit that one computation may take.
_SHARE = 0.75


def available_memory() -> float:
    """In bytes: most of the machine's memory, or of the container's, or 4 GB if neither is known."""
    found = []
    with suppress(AttributeError, ValueError, OSError):
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            found.append(int(Path(limit).read_text()))
    with suppress(ImportError):
        import resource  # Windows has none.

        if (addresses := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            # The libraries alone map hundreds of megabytes.
            found.append(max(addresses - _mapped(), 1))
    return _SHARE * min((size for size in found if size > 0), default=5.4e9)


def _mapped() -> int:
    """The bytes of address space that this process has taken, or 0 if that is not known."""
    with suppress(ValueError, OSError):
        return int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    return 0
