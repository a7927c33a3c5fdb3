"""What the model alone says about why a bound is trivial, or why none can be found."""

import math

from .._errors import ModelError
from .._kernel.exact.intervals import hull
from .._kernel.game.game import game_of
from .._kernel.model.model import Model
from .._kernel.model.terms import Constant
from .._kernel.polynomial.templates.question import Question


def unbounded_trouble(model: Model) -> str:
    """The remedy if the running set is unbounded and the dynamics are nonlinear, and otherwise nothing."""
    pieces, dynamics = game_of(model).running_pieces, model.dynamics
    if not pieces or (dynamics.degree <= 1 and all(isinstance(term, Constant) for term in dynamics.terms)):
        return ""
    sides = zip(model.dynamics.states, hull(piece.box for piece in pieces), strict=True)
    names = ", ".join(x for x, side in sides if not side.bounded)
    return names and (
        f"The safe set is unbounded in {names} and the dynamics are nonlinear, so no polynomial may fit. "
        "Intersect it with a box round the states that runs visit."
    )


def why_trivial(question: Question) -> str:
    """The likely reason for a lower bound of 0, or an upper bound of 1."""
    try:
        stops = question.regions.stops
    except ModelError as error:  # A trivial bound is true even so.
        return str(error)
    for stop in stops:
        if stop.initial and not question.game.start and bool(stop.value) == question.above:
            return f"Some initial states may be {stop.name}. A state that the initial set does not name is free."
    if not question.above and not any(stop.value for stop in stops + question.regions.endings):
        safety = "No run can leave the safe set."
        return safety if question.game.event_is_failure else "No run can reach the target."
    if question.horizon == math.inf:
        return unbounded_trouble(question.model) or (
            "With no horizon, a barrier must be constant on any region that runs can stay in, and unbounded noise may "
            "leave any set in the end. Try a higher degree, a finite horizon or verify."
        )
    other = "" if question.template.name == "time-varying" else ', the template "time-varying"'
    alpha = ", another alpha" if "alpha" in question.options else ""
    mean = "" if question.model.has_initial else " In an SOSProblem, optimise barrier.mean and not barrier.bound."
    return unbounded_trouble(question.model) or f"Try a higher degree{alpha}{other} or verify.{mean}"
