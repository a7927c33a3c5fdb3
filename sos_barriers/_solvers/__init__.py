"""Semidefinite programs: the solvers, and our own test of their answers. It knows nothing of barriers."""
