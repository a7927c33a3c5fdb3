"""The search for linear barriers and their controllers. None of it is trusted: `_kernel/linear` checks the result."""

from . import family  # noqa: F401 (importing it registers the family)
