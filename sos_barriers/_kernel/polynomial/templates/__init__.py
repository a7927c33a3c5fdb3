"""Templates: from a specification to conditions "this polynomial is at least 0 on this set", and a bound."""

from . import baselines, continuous, dynamic_programming  # noqa: F401  Importing them registers their templates.
