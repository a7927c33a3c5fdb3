"""Soundness tests by simulation, and Hypothesis strategies that draw problems for them."""

from ._assertions import assert_conditions, assert_sound
from ._strategies import noise_laws, sets, specifications, states_in, systems

__all__ = ["assert_conditions", "assert_sound", "noise_laws", "sets", "specifications", "states_in", "systems"]
