"""Noise laws: exact moments and supports for proofs, and sampling for estimates."""
