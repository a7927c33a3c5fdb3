"""The choice of a grid, which need not be trusted, and `certify_on_grid`."""
