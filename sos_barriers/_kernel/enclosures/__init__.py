"""Interval arithmetic in floats, on many boxes or states at once."""
