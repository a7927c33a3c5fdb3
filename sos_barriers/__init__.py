"""Proven finite-horizon bounds for stochastic polynomial systems, as a SumOfSquares.py plugin."""
