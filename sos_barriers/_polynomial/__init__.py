"""Polynomial barriers: `certify`, and their search by sums of squares. None of it is trusted."""

from . import family  # noqa: F401  Importing it registers the family.
