"""Polynomial barriers: `certify`, and their search by sums of squares. None of it is trusted."""
