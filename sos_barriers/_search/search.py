"""The one search behind `verify` and `synthesize`. It knows the families only through `Family`."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from functools import lru_cache
from typing import Any

from flint import fmpq

from .._errors import ModelError, UndefinedStep
from .._families.family import FAMILIES, Family
from .._families.strategy import Offer, Query, Strategy
from .._kernel.checked import SIDES, CheckedProof
from .._kernel.deadline import at_most
from .._model.specs import Specification, exact_model, unguarded_model
from .._results.certificate import Certificate
from .portfolio import NARROW, URGENT_SECONDS, Portfolio, bound_of
from .starts import Start, bad_start, simulate_controller, start_at, worse_start

# Once the question is settled, a family whose barrier users expect may take this many steps a side to find one.
_LAST_STEPS = 4


class Search:
    """It asks each family for its strategies, runs them as a portfolio, and keeps the upper side on a bad start.

    It may be cut short at any point, and `certificate` then still gives the best so far.
    """

    def __init__(
        self, spec: Specification, threshold: fmpq | None, seconds: float, width: float | None, **options: Any
    ) -> None:
        """The `options` are fields of `Query`."""
        self.spec, self.model, self.seconds = spec, unguarded_model(spec), seconds
        self.portfolio = Portfolio(threshold, time.monotonic() + seconds, width)
        self.families = sorted(FAMILIES.values(), key=lambda family: family.rank)
        # Each family's offer for a side, once it has made one. Those for the upper side are for the last start.
        self.offers: dict[str, dict[Family[Any], Offer]] = {side: {} for side in SIDES}
        self.starts: list[Start] = []
        self._query = Query(
            spec, "lower", threshold, seconds, self.portfolio.merit, maps=not self.model.has_initial, **options
        )
        self._controlled = bool(self.model.dynamics.inputs)
        self._judges_maps = threshold is None and not self.model.has_initial

    def run(self) -> None:
        portfolio, seconds = self.portfolio, self.seconds
        exact_model(self.spec)  # The check of what the user wrote counts against the time too.
        self._aim(bad_start(self.spec, min(seconds / 10, 3)))
        self._ask_all(patience=max(seconds / 40, 0.5))
        if solos := self._waiting("solo"):
            # A task that is plainly impossible is found out before that.
            portfolio.run(pause=0 if portfolio.threshold is None else min(seconds / 20, 3))
            portfolio.run_alone(solos)
            self._raise_if_all_failed()
        portfolio.run(pause=seconds / 20)
        self._review(patience=seconds / 10)
        portfolio.run(pause=seconds / 4)
        if portfolio.best_score("lower") == 0 and portfolio.bound("upper") > 0.5:
            portfolio.run_alone(self._waiting("reserve"))
        self._review(patience=0)
        portfolio.run()
        # Whatever time is left goes to the families that were too slow to answer.
        if not portfolio.is_settled:
            self._ask_all(patience=math.inf)
            portfolio.run_alone(self._waiting("solo"))
            portfolio.run()
        self._find_sought_barriers()
        self._raise_if_all_failed()

    def certificate(self, side: str) -> Certificate:
        """The best proof, with the best of each other family for the same specification."""
        if not (found := self.portfolio.found(side)):
            spec = self._spec_for(side)
            fallbacks = (family.fallback(unguarded_model(spec), side) for family in self.families)
            return Certificate(spec, next(filter(None, fallbacks)))
        merit = self.portfolio.merit
        *others, best = sorted(found, key=lambda proof: (merit(proof), _has_barrier(proof)))
        # Two lower bounds with inputs are for two controllers.
        joinable = [] if self._controlled and side == "lower" else filter(_has_barrier, others)
        each = {proof.family: proof for proof in (*joinable, best) if proof.model is best.model}
        proofs = [each[family.name] for family in reversed(self.families) if family.name in each]
        return Certificate(self.spec if side == "lower" else self.start_of(best).spec, *proofs)

    def start_of(self, proof: CheckedProof) -> Start:
        """The start that an upper bound is for."""
        starts = (start for start in reversed(self.starts) if unguarded_model(start.spec) is proof.model)
        return next(starts, Start(self.spec))

    def _spec_for(self, side: str) -> Specification:
        return self.starts[-1].spec if side == "upper" and self.starts else self.spec

    def _ask_all(self, patience: float) -> None:
        """Asks each family that has not answered yet, the cheapest first, and takes its urgent steps."""
        for family in self.families:
            if self._ask(family, "lower", patience):
                # With no controller at first, simulation could not find a bad start, but a guide now may.
                if self._controlled and self.offers["lower"][family].guide and family not in self.offers["upper"]:
                    self._aim_again()
                self._ask(family, "upper", patience)
        refusals = [offer.reason for offer in self.offers["lower"].values() if offer.refuses]
        if len(refusals) == len(self.families):
            raise ModelError(" ".join(reversed(refusals)))

    def _ask(self, family: Family[Any], side: str, patience: float) -> bool:
        """Whether the family has answered. While others want the time, it gets only `patience` seconds for that."""
        portfolio, offers = self.portfolio, self.offers[side]
        # An upper bound on a set that may be empty says nothing.
        useless = side == "upper" and not self.starts[-1].exists
        if family in offers or useless or portfolio.left <= 0 or (portfolio.is_settled and not family.always_sought):
            return family in offers
        own = [strategy for some in self.offers.values() for strategy in some.get(family, Offer()).strategies]
        contested = any(strategy not in own for strategy in portfolio.live)
        with at_most(patience if contested else math.inf):
            query = replace(self._query, spec=self._spec_for(side), side=side, contested=contested)
            offers[family] = _offer_of(family, query)
        if family in offers:
            self._accept(offers[family])
        return family in offers

    def _accept(self, offer: Offer) -> None:
        portfolio = self.portfolio
        if self._judges_maps and portfolio.score is bound_of and (states := offer.spread) is not None and len(states):
            portfolio.score = lru_cache(maxsize=32)(lambda proof: float(proof.bounds_at(states).mean()))
        portfolio.proofs += offer.proofs
        portfolio.enter(shared := [strategy for strategy in offer.strategies if strategy.turn == "shared"])
        for strategy in shared:
            portfolio.open(strategy)
        if offer.guide and offer.guide not in shared:
            # Its bound does not count, so it runs in a portfolio of its own.
            aside = Portfolio(None, portfolio.deadline)
            aside.enter([offer.guide])
            aside.open(offer.guide)

    def _waiting(self, turn: str) -> list[Strategy]:
        return [strategy for side in SIDES for strategy in self._strategies(side) if strategy.turn == turn]

    def _strategies(self, side: str) -> list[Strategy]:
        return [strategy for offer in self.offers[side].values() for strategy in offer.strategies]

    def _review(self, patience: float) -> None:
        """Uses what the lower side has learnt so far, and asks whoever has not answered."""
        portfolio = self.portfolio
        if portfolio.is_settled or portfolio.left <= 0:
            return
        self._aim_again()
        # What the controller earns is near the best there is, and so shows which bound has further to go.
        if self._controlled and portfolio.threshold is None and self.model.has_initial and portfolio.bound("lower"):
            run = simulate_controller(self.certificate("lower"), self.starts[-1], min(self.seconds / 100, 0.5))
            portfolio.estimate = run.interval if run else portfolio.estimate
        self._ask_all(patience)

    def _aim(self, start: Start) -> None:
        """Turns the upper side to this start."""
        self.starts.append(start)
        self.offers["upper"].clear()
        self.portfolio.retire("upper")
        self.portfolio.estimate = start.simulation.interval if start.simulation and not self._judges_maps else None

    def _aim_again(self) -> None:
        """Moves the start if a guide's lower bound shows a worse one."""
        portfolio, last, seconds = self.portfolio, self.starts[-1], min(self.seconds / 30, 1)
        guides = [offer.guide.best for offer in self.offers["lower"].values() if offer.guide and offer.guide.best]
        if not guides or portfolio.is_settled:
            return
        guide = max(guides, key=portfolio.merit)
        if (width := portfolio.bound("upper") - max(portfolio.bound("lower"), bound_of(guide))) <= NARROW:
            return
        # A start that simulation chose is given up less readily.
        if (point := worse_start(guide, last, width / (100 if self._controlled else 20), seconds)) is None:
            return
        start = start_at(self.spec, point, seconds)
        # The bound may only be looser there.
        if not (last.simulation and start.simulation and start.simulation.probability > last.simulation.interval[1]):
            self._aim(start)

    def _find_sought_barriers(self) -> None:
        """Users read `v` whichever family gave the bound, so each side gets such a barrier if one is to be had."""
        portfolio = self.portfolio
        for family, side in ((f, s) for f in self.families for s in SIDES if f.always_sought and not self._controlled):
            until = min(time.monotonic() + URGENT_SECONDS, portfolio.deadline)
            if not self._ask(family, side, until - time.monotonic()):
                continue
            strategies = self.offers[side][family].strategies
            for _ in range(_LAST_STEPS):
                if any(s.best and _has_barrier(s.best) for s in strategies) or (left := until - time.monotonic()) <= 0:
                    break
                if plans := {s: seconds for s in strategies if (seconds := s.plan(0, left)) is not None}:
                    portfolio.step(min(plans, key=plans.__getitem__))

    def _raise_if_all_failed(self) -> None:
        """A refusal that came only in a step, such as of a moment that is missing, is then the answer."""
        portfolio = self.portfolio
        tried = self._strategies("lower") if self._query.degree else portfolio.strategies
        refusals = [error for error in portfolio.errors if isinstance(error, ModelError)]
        if refusals and not portfolio.is_settled and all(s.finished and s.best is None for s in tried):
            raise refusals[0]


def _offer_of(family: Family[Any], query: Query) -> Offer:
    try:
        return family.offer(query)
    except UndefinedStep:
        raise
    except ModelError as error:
        return Offer(reason=str(error), refuses=True)


def _has_barrier(proof: CheckedProof) -> bool:
    return FAMILIES[proof.family].has_barrier(proof)
