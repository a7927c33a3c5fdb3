"""What to say when a race ends with no verdict."""

from __future__ import annotations

from collections.abc import Mapping

from .._estimates.simulation import Simulation
from .._exact.numbers import to_float
from .._model.specs import Model
from .._templates.advice import unbounded_trouble
from .race import Ending, Race


def advice_for(
    model: Model, race: Race, ending: Ending, simulation: Simulation | None, absent: Mapping[str, str]
) -> str:
    """`absent` gives the reason why "grid", or the polynomials of the "lower" or "upper" side, took no part."""
    if race.verdict != "unknown":
        return ""
    lower, upper, goal = race.bound("lower"), race.bound("upper"), None if race.goal is None else to_float(race.goal)
    lines = []
    nothing, wide = (lower, upper) == (0, 1), upper - lower > 0.1
    if goal is not None and not nothing:
        lines.append(
            f"The lower bound is {goal - lower:.3g} short of the threshold, and the upper bound "
            f"{upper - goal:.3g} above it."
        )
    if simulation is not None:
        lines.append(_suggestion(simulation, goal))
    if not model.has_initial:
        lines.append("With no initial set, read the bounds from the states that matter with bound_at, or plot them.")
    # The grid needs no box, so that remedy is for where it had no part or got nowhere.
    if (wide or "grid" in absent) and "lower" not in absent and (trouble := unbounded_trouble(model)):
        lines.append(trouble)
    elif lower == 0 and upper > 0.1 and race.errors:
        lines.append(f"One attempt failed: {race.errors[0]}")
    if goal is not None or nothing or ending == "interrupted":
        hopeless = _hopeless_side(race, simulation, goal)
        lines += [absent[hopeless]] if hopeless in absent else []
        if ending != "interrupted" and hopeless:
            return " ".join(lines)
        lines.append(_ending(ending, goal))
        if ending in ("time", "exhausted") and absent.get("grid") and model.dynamics.count <= 4:
            lines.append(absent["grid"])
    return " ".join(lines)


def _suggestion(simulation: Simulation, goal: float | None) -> str:
    lo, hi = simulation.interval
    if simulation.disturbance:  # A worse disturbance may exist, so the estimate is one from above.
        hint = ", so it is probably violated" if goal is not None and goal > hi else ""
        return f"Simulation, which proves nothing, suggests {lo:.6g} to {hi:.6g} under one bad disturbance{hint}."
    hint = "" if goal is None else ", so it probably holds" * (goal < lo) + ", so it is probably violated" * (goal > hi)
    return f"Simulation, which proves nothing, suggests {lo:.6g} to {hi:.6g}{hint}."


def _hopeless_side(race: Race, simulation: Simulation | None, goal: float | None) -> str:
    """The side that would have to give the verdict, if nothing can work on it."""
    hi = simulation.interval[1] if simulation else 1
    side = "upper" if goal is not None and goal > hi else "lower"
    return "" if any(climber.side == side for climber in race.climbers) else side


def _ending(ending: Ending, goal: float | None) -> str:
    if ending == "interrupted":
        return "It was interrupted, and more time may help."
    if goal == 1:
        return (
            "A threshold of 1 holds only if no run at all can fail, which only a grid shows, and only from the limits "
            "of the noise. Otherwise ask for a little less, such as 1 - 1e-9."
        )
    if ending == "closed":
        return (
            "The probability is within rounding of the threshold, so no search can tell them apart. Move it a little."
        )
    if ending == "exhausted":
        return "Every degree and grid that fits was tried. The manual lists what helps a weak bound."
    return "Try a longer time_limit."
