"""Proven bounds for stochastic systems, as a SumOfSquares.py plugin.

Importing it adds one method, `add_barrier_constraint`, to `SumOfSquares.SOSProblem`.
"""

from SumOfSquares import SOSProblem as _SOSProblem

from ._errors import BarrierError, ModelError, ProofError, SolverError
from ._estimates.dynamic_programming import dynamic_programming
from ._estimates.simulation import simulate
from ._grid.certify import certify_on_grid
from ._kernel.polynomial.templates.registry import templates
from ._linear.certify import certify_linear
from ._model.expectation import expectation
from ._model.formulas import always, eventually, until
from ._model.noise import Discrete, Moments
from ._model.random_start import distribution
from ._model.sde import SDE
from ._model.sets import ball, box, point, polytope
from ._model.specs import ReachAvoid, Safety, Temporal
from ._model.system import System
from ._plugin.barrier import Barrier, add_barrier_constraint
from ._plugin.solve import solve
from ._polynomial.certify import certify
from ._polynomial.templates import register_template
from ._results.certificate import Certificate, load
from ._search.synthesize import synthesize
from ._search.verification import Verification
from ._search.verify import verify
from ._studies.margin import largest
from ._studies.sweep import sweep

__all__ = [
    "SDE",
    "Barrier",
    "BarrierError",
    "Certificate",
    "Discrete",
    "ModelError",
    "Moments",
    "ProofError",
    "ReachAvoid",
    "Safety",
    "SolverError",
    "System",
    "Temporal",
    "Verification",
    "add_barrier_constraint",
    "always",
    "ball",
    "box",
    "certify",
    "certify_linear",
    "certify_on_grid",
    "distribution",
    "dynamic_programming",
    "eventually",
    "expectation",
    "largest",
    "load",
    "point",
    "polytope",
    "register_template",
    "simulate",
    "solve",
    "sweep",
    "synthesize",
    "templates",
    "until",
    "verify",
]

_SOSProblem.add_barrier_constraint = add_barrier_constraint
