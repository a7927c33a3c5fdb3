"""What to say when a race ends with no verdict."""

from __future__ import annotations

from collections.abc import Mapping

from .._errors import ModelError
from .._estimates.simulation import Simulation
from .._kernel.exact.numbers import to_float
from .._kernel.model.model import Model
from .._polynomial.advice import unbounded_trouble
from .._polynomial.family import barrier_of
from .portfolio import Ending, Race


def advice_for(
    model: Model, race: Race, ending: Ending, simulation: Simulation | None, absent: Mapping[str, str]
) -> str:
    """`absent` gives the reason why the "grid", or the polynomials of the "lower" or "upper" side, took no part."""
    if race.verdict != "unknown":
        return ""
    lower, upper, goal = race.bound("lower"), race.bound("upper"), None if race.goal is None else to_float(race.goal)
    nothing, lines = (lower, upper) == (0, 1), []
    if goal is not None and not nothing:
        lines.append(
            f"The lower bound is {goal - lower:.3g} short of the threshold, and the upper bound "
            f"{upper - goal:.3g} above it."
        )
    if simulation is not None:
        lines.append(_suggestion(simulation, goal))
    if not model.has_initial:
        lines.append("With no initial set, read the bounds from the states that matter with bound_at, or plot them.")
    if ending == "interrupted":
        lines.append("It was interrupted, and more time may help.")
    elif goal is not None or nothing:
        lines += _obstacles(model, race, simulation, absent) or _remedies(model, race, ending, absent)
    elif upper == 1 and "grid" in absent:
        lines.append(absent.get("upper", ""))
    return " ".join(filter(None, lines))


def _suggestion(simulation: Simulation, goal: float | None) -> str:
    (lo, hi), pushed = simulation.interval, bool(simulation.disturbance)
    hint = ""
    if goal is not None and goal > hi:
        hint = ", so it is probably violated"
    elif goal is not None and goal < lo and not pushed:  # A worse disturbance may exist.
        hint = ", so it probably holds"
    return (
        f"Simulation, which proves nothing, suggests {lo:.6g} to {hi:.6g}{' under one bad disturbance' * pushed}{hint}."
    )


def _obstacles(model: Model, race: Race, simulation: Simulation | None, absent: Mapping[str, str]) -> list[str]:
    """What stands in the way of a verdict, however much time there is."""
    questions = [barrier_of(c).proof.question for c in race.firsts if c.side == "lower"]
    stops = [stop for q in questions for stop in q.regions.stops if stop.initial and bool(stop.value) == q.above]
    lost = [f"Some initial states may be {stop.name}." for stop in stops[:1] if race.bound("lower") == 0]
    violated = lost or (simulation and race.goal is not None and to_float(race.goal) > simulation.interval[1])
    side = "upper" if violated else "lower"
    if side in absent and not any(climber.side == side for climber in race.climbers):
        return [*lost, absent[side]]
    if lost and model.has_initial:
        return [*lost, "None was found for sure, so narrow the initial set, or give one such state as the initial set."]
    return []


def _remedies(model: Model, race: Race, ending: Ending, absent: Mapping[str, str]) -> list[str]:
    if race.goal == 1:
        return [
            "A threshold of 1 holds only if no run at all can fail. Only a grid shows that, from the limits of the "
            "noise. Otherwise ask for a little less, such as 1 - 1e-9."
        ]
    if ending == "closed":
        return [
            "The probability is within rounding of the threshold, so no search can tell them apart. Move it a little."
        ]
    lines, gridded = [], "grid" not in absent
    # A grid needs no box, so that remedy is for where it had no part.
    if not gridded and "lower" not in absent:
        lines.append(unbounded_trouble(model))
    if ending == "exhausted":
        lines.append(
            f"Every degree{' and grid' * gridded} that fits was tried. The manual lists what helps a weak bound."
        )
    else:
        lines.append("Try a longer time_limit.")
    # A failed solve's own advice is for `certify`. A refusal, such as of a moment that is missing, applies here too.
    refusals = [error for error in race.errors if isinstance(error, ModelError)]
    if refusals and (not gridded or race.bound("lower") == 0):
        lines.append(f"One search ended early: {refusals[0]}")
    if not gridded and model.dynamics.count <= 4:
        lines.append(absent["grid"])
    return lines
