"""Exact numbers, intervals, polynomials and sets. Trusted."""
