"""What the model alone says about why a bound is trivial, or why none can be found."""

from .._exact.intervals import hull
from .._model.specs import Model
from .statement import Question


def unbounded_trouble(model: Model) -> str:
    """The remedy if the running set is unbounded and the dynamics are nonlinear, and otherwise nothing."""
    if model.dynamics.degree <= 1 or not model.running_pieces:
        return ""
    sides = zip(model.dynamics.states, hull(piece.box for piece in model.running_pieces), strict=True)
    names = ", ".join(x.name for x, side in sides if not side.bounded)
    return names and (
        f"The safe set is unbounded in {names} and the dynamics are nonlinear, so no polynomial may fit. "
        "Intersect it with a box round the states that runs visit."
    )


def why_trivial(question: Question) -> str:
    """The likely reason for a lower bound of 0, or an upper bound of 1."""
    stops = question.regions.stops
    for stop in stops:
        if stop.initial and bool(stop.value) == question.above:
            return f"Some initial states may be {stop.name}. A state that the initial set does not name is free."
    if not question.above and not any(stop.value for stop in stops):
        return "No run can reach the target." if question.model.target else "No run can leave the safe set."
    other = "" if question.template.name == "time-varying" else ', the template "time-varying"'
    alpha = ", another alpha" if "alpha" in question.options else ""
    return unbounded_trouble(question.model) or f"Try a higher degree{alpha}{other} or verify."
