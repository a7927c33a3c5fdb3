"""Proven finite-horizon bounds for stochastic polynomial systems, as a SumOfSquares.py plugin."""

from ._errors import BarrierError, ModelError, ProofError, SolverError
from ._model.expectation import expectation
from ._model.noise import Discrete, Moments
from ._model.sets import ball, box, point
from ._model.specs import ReachAvoid, Safety
from ._model.system import System
