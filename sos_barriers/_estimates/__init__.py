"""Estimates of the true probability, by simulation and by dynamic programming on a grid.

They are the check on the certificates, so they use neither moments nor the decomposition of sets into pieces.
"""
