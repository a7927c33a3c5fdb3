"""Soundness tests by simulation and by exact values, and Hypothesis strategies that draw problems for them."""

from ._conditions import assert_conditions
from ._consistency import assert_consistent
from ._problems import specifications
from ._soundness import assert_sound
from ._spellings import spellings
from ._strategies import formulas, noise_laws, sets, states_in, systems

__all__ = [
    "assert_conditions",
    "assert_consistent",
    "assert_sound",
    "formulas",
    "noise_laws",
    "sets",
    "specifications",
    "spellings",
    "states_in",
    "systems",
]
