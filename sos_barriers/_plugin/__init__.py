"""The hook into SumOfSquares.py: `add_barrier_constraint`, `solve`, and every use of the host's private names."""
