"""What to say when a search ends with no verdict."""

from __future__ import annotations

from .._errors import ModelError
from .._estimates.simulation import Simulation
from .._kernel.checked import SIDES
from .._kernel.exact.numbers import to_float
from .portfolio import NARROW
from .search import Search


def advice_for(search: Search, simulation: Simulation | None, interrupted: bool) -> str:
    """With inputs, the simulation is of the controller that was found."""
    portfolio, controlled = search.portfolio, bool(search.model.dynamics.inputs)
    lines = ["It was interrupted, so these bounds are only the best so far."] * interrupted
    if portfolio.verdict != "unknown":
        return " ".join(lines)
    goal = None if portfolio.threshold is None else to_float(portfolio.threshold)
    lower, upper = portfolio.bound("lower"), portfolio.bound("upper")
    nothing = (lower, upper) == (0, 1)
    if goal is not None and not nothing:
        lines.append(
            f"The lower bound is {goal - lower:.3g} short of the threshold, and the upper bound "
            f"{upper - goal:.3g} above it."
        )
    if simulation is not None:
        lines.append(_suggestion(simulation, goal, controlled, bool(search.model.start)))
    if not search.model.has_initial:
        lines.append("With no initial set, read the bounds from the states that matter with bound_at, or plot them.")
    if interrupted:
        return " ".join(lines)
    if portfolio.is_narrow:
        lines += ["The bracket is as narrow as width asks for. Give a smaller one."] * (goal is not None)
    elif goal is not None or nothing:
        lines += _way_forward(search, _needed_sides(None if controlled else simulation, goal))
    if upper == 1 and not portfolio.is_narrow:
        lines += _why_unserved(search, "upper")
    return " ".join(dict.fromkeys(filter(None, lines)))


def _suggestion(simulation: Simulation, goal: float | None, controlled: bool, random: bool) -> str:
    (lo, hi), pushed = simulation.interval, bool(simulation.disturbance)
    hint = ""
    if goal is not None and goal > hi and not controlled:  # A better controller may exist.
        hint = ", so it is probably violated"
    elif goal is not None and goal < lo and not (pushed or controlled):  # So may a worse disturbance.
        hint = ", so it probably holds"
    return (
        f"Simulation, which proves nothing, suggests {'that the controller earns ' * controlled}{lo:.6g} to {hi:.6g} "
        f"from {'the random' if random else 'one bad'} start{' under one bad disturbance' * pushed}{hint}."
    )


def _needed_sides(simulation: Simulation | None, goal: float | None) -> tuple[str, ...]:
    """The sides that can give the verdict, as far as simulation shows."""
    if simulation is None or goal is None:
        return SIDES
    lo, hi = simulation.interval
    return ("upper",) if goal > hi else ("lower",) if goal < lo else SIDES


def _why_unserved(search: Search, side: str) -> list[str]:
    """The reasons why a side has no strategy at all, or nothing if it has one, or may yet get one."""
    if side == "upper" and search.starts and not search.starts[-1].exists:
        return [
            "No state was shown to be in the initial set, so it may be empty, and no upper bound was sought. Check "
            "its conditions, or give one of its states as the initial set."
        ]
    offers = search.offers[side].values()
    if len(offers) < len(search.families) or any(offer.strategies for offer in offers):
        return []
    return [offer.reason for offer in reversed(offers)]


def _way_forward(search: Search, sides: tuple[str, ...]) -> list[str]:
    """What stands in the way of a verdict however much time there is, or else what may bring one."""
    portfolio = search.portfolio
    lost = [offer.obstacle for offer in search.offers["lower"].values() if offer.obstacle]
    lost = lost if portfolio.bound("lower") == 0 else []
    if unserved := _why_unserved(search, "upper" if lost else sides[0]):
        return [*lost, *unserved]
    if lost and search.model.has_initial:
        return [*lost, "None was found for sure, so narrow the initial set, or give one such state as the initial set."]
    if portfolio.threshold == 1:
        return [
            "A threshold of 1 holds only if no run at all can fail, which takes noise with limits. Otherwise ask for "
            "a little less, such as 1 - 1e-9."
        ]
    if portfolio.gap <= NARROW:
        return [
            "The probability is within rounding of the threshold, so no search can tell them apart. Move it a little."
        ]
    return [_on_time(search, sides), *_remedies(search)]


def _on_time(search: Search, sides: tuple[str, ...]) -> str:
    """Whether a longer time limit would help the sides that matter."""
    portfolio = search.portfolio
    unanswered = [side for side in sides if len(search.offers[side]) < len(search.families)]
    if any(strategy.side in sides for strategy in portfolio.promising) or any(
        not _why_unserved(search, side) for side in unanswered
    ):
        return "Try a longer time_limit."
    strategies = [strategy for strategy in reversed(portfolio.strategies) if strategy.side in sides]
    if any(strategy in portfolio.live for strategy in strategies):
        return "The bound has stopped improving, so more time is unlikely to help. The manual lists what does."
    kinds = " and ".join(dict.fromkeys(strategy.refines for strategy in strategies if strategy.refines))
    return f"Every {kinds or 'barrier'} that fits was tried. The manual lists what helps a weak bound."


def _remedies(search: Search) -> list[str]:
    """Those of the families that took no part, and of the one that leads."""
    portfolio = search.portfolio
    useful = [proof for proof in portfolio.found("lower") if portfolio.merit(proof) > 0]
    leader = max(useful, key=portfolio.merit).family if useful else None
    offers = search.offers["lower"].items()
    lines = [offer.remedy for family, offer in offers if not offer.strategies or leader in (None, family.name)]
    # A failed solve's own advice is for `certify`. A refusal, such as of a moment that is missing, applies here too.
    refusals = [error for error in portfolio.errors if isinstance(error, ModelError)]
    if refusals and not any(strategy.side == "lower" and strategy.best for strategy in portfolio.live):
        lines.append(f"One search ended early: {refusals[0]}")
    return lines
