"""Which strategies the polynomial family offers for a query, and the bounds that it has with no search."""

from __future__ import annotations

from flint import fmpq

from .._errors import ModelError, UndefinedStep
from .._families.strategy import Offer, Query
from .._kernel.exact.intervals import hull
from .._kernel.exact.polynomials import ring
from .._kernel.exact.rounding import decide
from .._kernel.exact.sets import AllOf
from .._kernel.game.game import game_of
from .._kernel.model.model import Model
from .._kernel.polynomial.barrier import PolynomialBarrier
from .._kernel.polynomial.feedback import Feedback
from .._kernel.polynomial.proof import Proof
from .._kernel.polynomial.templates.question import Question
from .._kernel.polynomial.templates.registry import find_template
from .advice import unbounded_trouble
from .feedback.strategy import FeedbackSearch
from .sos.prover import free_proof
from .sos.request import read_request
from .strategy import DegreeSchedule, branches_widely, fits_one_polynomial, requests_for


def offer_polynomials(query: Query) -> Offer:
    dynamics = query.model.dynamics
    if dynamics.inputs:
        return _offer_feedback(query)
    try:
        requests = requests_for(query.spec, query.side)
    except UndefinedStep:
        raise
    except ModelError as error:
        reason = f"No polynomial barrier gives the {query.side} bound. {error}"
        return Offer(proofs=_if_decided(query), reason=reason, refuses=fits_one_polynomial(dynamics))
    question = requests[0].question
    schedules = () if question.decided else tuple(DegreeSchedule(request, query) for request in requests)
    for simplest in schedules[:1]:
        simplest.urgent = True
    lost = [stop for stop in question.regions.stops if stop.initial and bool(stop.value) == question.above]
    lost = [] if query.model.start else lost
    return Offer(
        schedules,
        (PolynomialBarrier(free_proof(question)),),
        remedy=unbounded_trouble(query.model),
        obstacle=f"Some initial states may be {lost[0].name}." if lost else "",
    )


def _offer_feedback(query: Query) -> Offer:
    if query.side == "upper":
        return Offer(reason="No polynomial barrier bounds every controller from above.")
    if any(u.finite for u in query.model.dynamics.inputs):
        raise ModelError(
            "An input with finite values needs a grid. For a polynomial law, give each input an interval (lo, hi)."
        )
    return Offer((FeedbackSearch(query),))


def _if_decided(query: Query) -> tuple[PolynomialBarrier, ...]:
    """The upper bound that the sets alone give. With many states it is slow, so the start must be decided at once."""
    model = query.model
    if query.side == "lower" or fits_one_polynomial(model.dynamics) or branches_widely(model.dynamics):
        return ()
    box = hull(piece.box for piece in model.initial_pieces)
    if any(move.to is not None and decide(move.where, box) is not False for move in game_of(model).moves[0]):
        return ()
    return (PolynomialBarrier(free_proof(read_request(query.spec, None, degree=1, side="upper").question)),)


def trivial_barrier(model: Model, side: str) -> PolynomialBarrier:
    """The bound 0 from below or 1 from above, for any model. With inputs, a lower bound has a constant feedback law."""
    if model.dynamics.inputs and side == "lower":
        states = ring(model.dynamics.count)
        values = [(u.enclosures if u.finite else u.cover)[0].centre for u in model.dynamics.inputs]
        idle = Feedback(model, tuple(map(states.constant, values)))
        return trivial_barrier(idle.closed, side).under(idle)
    # Asking for the default template would build the automaton and the pieces, which may take minutes.
    template = find_template("rabc" if model.kind == "reach-avoid" else "dsbc", model, side)
    question = Question(model, template, side, {}, AllOf(), 1)
    return PolynomialBarrier(Proof(question, fmpq(side == "upper"), {}, {}, ()))
