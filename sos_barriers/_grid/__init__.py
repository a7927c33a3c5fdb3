"""The choice of a grid, which need not be trusted, and `certify_on_grid`."""

from . import family  # noqa: F401  Importing it registers the family.
