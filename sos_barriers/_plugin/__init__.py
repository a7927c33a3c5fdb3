"""The hook into SumOfSquares.py. `internals` has every use of a private name of that package or of PICOS.

add_barrier_constraint: barrier, binding, and the two lowerings, batched (with constraint) and literal (with truncation)
solve:                  solve, options, export, contradiction
"""
