"""The search for a linear barrier's witnesses, for a system with no inputs or with a given feedback law."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import ClassVar, TypeAlias

import numpy as np

from .._errors import ModelError, ProofError
from .._kernel.enclosures.states import Flags
from .._kernel.exact.floats import Floats
from .._kernel.linear.barrier import LinearBarrier, limited_to
from .._kernel.linear.lifting import Lifted
from .._kernel.linear.loop import Loop
from .._kernel.linear.normal import tail_above
from .._kernel.linear.operations import Product, Smooth, point
from .._kernel.linear.proof import Linearisation, LinearProof
from .._kernel.linear.responses import signed
from .._kernel.linear.saved import MAX_EVENTS
from .._kernel.linear.sides import Block, Upper, faces_of, held_levels
from .._kernel.linear.starts import Starts
from .._kernel.polynomial.templates.statement import MAX_SIZE
from .events import convolutions_for, links_for, weights_for
from .nominal import Nominal, hull_of, limits_of, middle_of, nominal_run, starts_for
from .region import Fit, Regions
from .route import cheapest_route, may_end_early

# A proof that need not run to the horizon looks at most this far: the first for an end of the task, or on the upper
# side with no horizon, and the second on the upper side otherwise.
_FIRST_STEPS, _MOST_STEPS = 500, 10_000
# Slopes that are steady, and slopes that are not, are given for each time while the responses have so few entries.
_VARYING = (2e6, 3e7)
# The widths of a region's faces are tuned in at most this many trials, and this many enclosures of an operation.
_TRIALS, _TUNING = 60, 1000

Fitted: TypeAlias = tuple[Regions, Fit]


class TooLarge(ModelError):
    """The check of a linear barrier would cost more than a file's default `max_size` allows."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "A linear barrier for so many steps and coupled states would take gigabytes of memory. Shorten the "
            "horizon, or use certify."
        )


def barriers(system: Lifted, side: str, feedback: Floats | None = None) -> Iterator[LinearBarrier]:
    """At least one barrier, and more while there is something to try. A lower bound with inputs needs `feedback`."""
    search = _Lower(system, feedback) if side == "lower" else _Upper(system)
    found = False
    for proof in search.proofs():
        with _affordable():
            barrier, found = LinearBarrier(proof), True
        yield barrier
    if not found:
        yield trivial_barrier(system, side)


def trivial_barrier(system: Lifted, side: str) -> LinearBarrier:
    """One whose working region is a point. It proves only what the sets alone show."""
    dynamics, lower = system.model.dynamics, side == "lower"
    feedback = np.zeros((1, len(dynamics.inputs), dynamics.count + 1)) if lower and dynamics.inputs else None
    fixed = np.zeros((1, len(dynamics.disturbances))) if dynamics.disturbances and not lower else None
    linearisation = Linearisation(1, np.zeros((1, system.slope_count)), feedback, fixed)
    held = np.zeros((2, len(system.inequalities)), dtype=bool) if lower else None
    with _affordable():
        return LinearBarrier(
            LinearProof(system.model, side, linearisation, np.zeros((1, 2 * len(system.outputs))), held)
        )


@contextmanager
def _affordable() -> Iterator[None]:
    try:
        with limited_to(0.9 * MAX_SIZE):
            yield
    except ProofError:
        raise TooLarge from None


class _Search:
    """What the two sides share: the linearisations to try, and a working region for each."""

    # An estimated loss that no tuning would make useful.
    hopeless: ClassVar[float]

    def __init__(self, system: Lifted, feedback: Floats | None = None) -> None:
        self.system, self.model, self.feedback = system, system.model, feedback
        self.starts: list[Starts] = starts_for(system.model)
        self.start = middle_of(hull_of(self.starts))

    def aim(self, regions: Regions) -> None:
        raise NotImplementedError

    def completed(self, regions: Regions, fit: Fit) -> LinearProof:
        raise NotImplementedError

    def steady(self, steps: int, values: Floats | None = None, fixed: Floats | None = None) -> tuple[Nominal, Regions]:
        """The nominal run, and the loop with its median slopes at all times."""
        if steps * 2 * len(self.system.outputs) > MAX_EVENTS / 4:
            raise TooLarge
        feedback = None if self.feedback is None else self.feedback[: steps + 1]
        nominal = nominal_run(self.system, self.start, steps, feedback, values)
        slopes = np.sort(nominal.slopes, axis=0)[[(steps + 1) // 2]]
        return nominal, self._regions(Linearisation(steps, slopes, feedback, fixed), nominal)

    def _regions(self, linearisation: Linearisation, nominal: Nominal) -> Regions:
        with _affordable():
            return Regions(Loop(self.system, linearisation), nominal, self.starts)

    def along(self, nominal: Nominal, steady: Regions) -> Iterator[LinearProof]:
        """Proofs with steady slopes, and then with other slopes and tuned widths, while those seem better."""
        system, linearisation = self.system, steady.loop.linearisation
        if best := self._fitted(steady):
            yield self.completed(*best)
        if system.is_linear or (best and best[1].loss < 1e-17):
            return
        first, tangents = best, nominal.slopes[: linearisation.steps + 1]
        # With steady slopes too a region that varies gains a little, so that is tried where it costs little.
        if len(tangents) ** 2 * len(system.outputs) * system.width <= _VARYING[bool(np.ptp(tangents, axis=0).any())]:
            best = self._better(best, replace(linearisation, slopes=tangents), nominal)
        if best is None:
            return
        if any(isinstance(operation, Smooth | Product) for operation in system.operations):
            slopes = _chords(system, best[0].loop.linearisation.slopes, best[1].region)
            best = self._better(best, replace(linearisation, slopes=slopes), nominal) or best
        regions, fit = best
        if fit.loss < self.hopeless:
            work = len(system.operations) + sum(responses.weights.size for responses in regions.responses) / 2e5
            fit = regions.tuned(fit, int(min(_TRIALS, _TUNING / work)))
        if first is None or fit is not first[1]:
            yield self.completed(regions, fit)

    def _better(self, best: Fitted | None, linearisation: Linearisation, nominal: Nominal) -> Fitted | None:
        with suppress(TooLarge):
            other = self._fitted(self._regions(linearisation, nominal))
            return other if other and (best is None or other[1].loss < best[1].loss) else best
        return best

    def _fitted(self, regions: Regions) -> Fitted | None:
        self.aim(regions)
        return (regions, fit) if (fit := regions.best_even()) else None


class _Lower(_Search):
    hopeless = 10
    held: Flags | None = None

    def proofs(self) -> Iterator[LinearProof]:
        horizon, task = self.model.horizon, self.system.task
        lengths = [min(horizon, _FIRST_STEPS)] if may_end_early(task) else []
        for steps in dict.fromkeys([*lengths, horizon] if self.feedback is None else [len(self.feedback) - 1]):
            if steps == math.inf:
                return
            nominal, regions = self.steady(steps)
            self.held = cheapest_route(task, self.start, self._scores(nominal, regions))
            if self.held is not None:
                yield from self.along(
                    *((nominal, regions) if len(self.held) > steps else self.steady(len(self.held) - 1))
                )
                return

    def _scores(self, nominal: Nominal, regions: Regions) -> Floats:
        """By how many deviations each inequality holds, for the worst start and disturbance."""
        faces, levels = faces_of(self.system, np.zeros((1, 2 * len(self.system.outputs))))
        loop, limits = regions.loop, limits_of(self.model.dynamics.disturbances)
        radii = np.zeros(self.system.width)
        radii[loop.inputs.stop : loop.noises.start] = limits.width / 2
        pushes = np.hstack([r.summed(np.abs(r.weights) @ radii[r.columns]) for r in regions.responses])
        middle = np.hstack([r.of_start @ self.start[r.states] for r in regions.responses])
        worst = signed(nominal.outputs - middle) + np.hstack(regions.starts) + np.repeat(pushes, 2, axis=1)
        rooms = levels - worst[:, faces]
        return np.asarray(rooms / (regions.deviation[:, faces] + 1e-5 * np.abs(rooms) + 1e-300))

    def _rooms(self, regions: Regions, region: Floats, blocks: list[Block]) -> list[Floats]:
        assert self.held is not None
        levels = held_levels(regions.loop, region, self.held)
        return [block.rooms(levels, starts) for block, starts in zip(blocks, regions.starts, strict=True)]

    def aim(self, regions: Regions) -> None:
        def estimate(region: Floats, blocks: list[Block]) -> float:
            pairs = zip(blocks, self._rooms(regions, region, blocks), strict=True)
            return float(sum(_union(block.tails.at_most(rooms), block) for block, rooms in pairs))

        assert self.held is not None
        regions.aim(self.held, estimate)

    def completed(self, regions: Regions, fit: Fit) -> LinearProof:
        rooms = self._rooms(regions, fit.region, fit.blocks)
        pairs = list(zip(fit.blocks, rooms, strict=True))
        links = [links_for(block.responses, own) for block, own in pairs if block.tails.is_normal]
        chances = [block.tails.at_most(own) * (own > 0) for block, own in pairs]
        proof = LinearProof(self.model, "lower", regions.loop.linearisation, fit.region, self.held)
        return replace(
            proof, links=np.vstack([proof.links, *links]), convolutions=convolutions_for(fit.blocks, rooms, chances)
        )


class _Upper(_Search):
    hopeless = 1 - 1e-15

    def proofs(self) -> Iterator[LinearProof]:
        steps = min(self.model.horizon, _MOST_STEPS if self.model.horizon < math.inf else _FIRST_STEPS)
        while True:
            try:
                nominal, regions = self.steady(steps)
                break
            except TooLarge:
                if (steps := steps // 4) < 1:
                    raise
        # An unstable loop has failed long before its numbers overflow.
        tame = (regions.deviation < 1e20).all(axis=1) & (np.abs(nominal.outputs) < 1e20).all(axis=1)
        if not tame.all():
            nominal, regions = self.steady(steps := max(int(np.argmin(tame)) - 1, 1))
        if not self.model.dynamics.disturbances:
            yield from self.along(nominal, regions)
        for values, fixed in self._bad_disturbances(nominal, regions):
            yield from self.along(*self.steady(steps, values, fixed))

    def _bad_disturbances(self, nominal: Nominal, regions: Regions) -> Iterator[tuple[Floats, Floats]]:
        """Values, and the same as a proof gives them, that push hardest towards the nearest failure."""
        disturbances, loop = self.model.dynamics.disturbances, regions.loop
        if not disturbances:
            return
        limits, columns = limits_of(disturbances), np.arange(loop.inputs.stop, loop.noises.start)
        gains = [r.weights @ (r.columns[:, None] == columns) for r in regions.responses]
        pushes = np.hstack(
            [r.summed(np.abs(g) @ limits.width / 2) for r, g in zip(regions.responses, gains, strict=True)]
        )
        fatal = self._theorem(regions, np.zeros((1, 2 * len(self.system.outputs))), []).fatal
        scores = (fatal - signed(nominal.outputs) + np.repeat(pushes, 2, axis=1)) / (regions.deviation + 1e-30)
        time, face = np.unravel_index(np.argmax(scores), scores.shape)
        weights = np.concatenate(gains, axis=2)[0, :, face // 2] * (1 if face % 2 else -1)
        # Beyond that time, or before the first weight, the pattern only has to be legal.
        steady, varying = (
            weights[: time + 1].sum(axis=0, keepdims=True) > 0,
            weights[np.maximum(time - np.arange(len(weights)), 1)] > 0,
        )
        for is_high in [steady] if (varying == steady).all() else [steady, varying]:
            values = np.where(is_high, limits.hi, limits.lo)
            indices = is_high * np.array([len(d.enclosures) - 1.0 for d in disturbances])
            yield values, np.where([d.finite for d in disturbances], indices, values)

    def _theorem(self, regions: Regions, region: Floats, blocks: list[Block]) -> Upper:
        return Upper(LinearProof(self.model, "upper", regions.loop.linearisation, region), regions.loop, blocks)

    def aim(self, regions: Regions) -> None:
        def estimate(region: Floats, blocks: list[Block]) -> float:
            theorem, risk, leaving = self._theorem(regions, region, blocks), 0.0, 0.0
            for block, starts in zip(blocks, regions.starts, strict=True):
                chances = tail_above(-block.rooms(theorem.fatal, starts) / regions.deviation[:, block.responses.faces])
                risk = max(risk, chances.max(), -math.expm1(-0.7 * _union(chances, block)))
                leaving += block.tails.at_most(block.rooms(theorem.levels, starts)).sum()
            single = theorem.loss([starts[None] for starts in regions.starts], quick=True)[0]
            return min(single if single < 0.999 else math.inf, 1 - risk + leaving)

        regions.aim(np.ones((regions.loop.steps + 1, len(self.system.inequalities)), dtype=bool), estimate)

    def completed(self, regions: Regions, fit: Fit) -> LinearProof:
        theorem = self._theorem(regions, fit.region, fit.blocks)
        pairs = list(zip(fit.blocks, regions.starts, strict=True))

        def rooms_for(levels: Floats) -> list[Floats]:
            return [block.rooms(levels, starts) for block, starts in pairs]

        rooms, proof = (
            rooms_for(theorem.fatal),
            LinearProof(self.model, "upper", regions.loop.linearisation, fit.region),
        )
        if not all(tails.is_normal for tails in regions.tails):
            scores = np.nan_to_num(np.hstack(rooms) / (regions.deviation + 1e-300))
            best = (scores == scores.max()) & (np.cumsum(scores == scores.max()).reshape(scores.shape) == 1)
            convolutions = convolutions_for(fit.blocks, rooms, [1.0 * best[:, b.responses.faces] for b in fit.blocks])
            exits = rooms_for(theorem.levels)
            chances = [b.tails.at_most(own) * (own > 0) for b, own in zip(fit.blocks, exits, strict=True)]
            needed = convolutions_for(fit.blocks, exits, chances) if max(map(np.sum, chances)) > 1e-7 else ()
            return replace(proof, convolutions=convolutions + needed)
        # Events after a likely success, or after the region is likely left, would cost more than they add.
        besides = theorem.besides([starts[None] for starts in regions.starts])[0]
        lasts = {len(besides) - 1, *(int(np.searchsorted(besides, limit)) - 1 for limit in (1e-9, 1e-4, 1e-2, 0.1))}
        options = []
        for last, (block, own) in ((last, pair) for last in lasts for pair in zip(fit.blocks, rooms, strict=True)):
            own = np.where(np.arange(len(own))[:, None] <= last, -own, np.inf)
            risk, weights, correlation = weights_for(block.responses, own)
            options.append((risk - besides[last], block.responses.faces, weights, correlation))
        _, faces, own, correlation = max(options, key=lambda option: option[0])
        weights = np.zeros(theorem.levels.shape)
        weights[:, faces] = own
        return replace(proof, weights=weights, correlation=correlation)


def _union(chances: Floats, block: Block) -> float:
    """A guess at Hunter's bound: only the share √(1 − ρ) of a face's events is new, at a correlation ρ in time."""
    if not block.tails.is_normal:
        return float(chances.sum())
    weights = block.responses.of_noise[-1]
    steps = (
        np.diff(weights, axis=0, prepend=0) ** 2
        @ np.diag(block.responses.loop.noise.covariance)[block.responses.noises]
    )
    shares = np.nan_to_num(np.sqrt(steps.sum(axis=0)) / block.responses.deviation.hi[-1, ::2], nan=1)
    return float(np.maximum(chances.sum(axis=0) * np.repeat(np.minimum(1.6 * shares, 1), 2), chances.max(axis=0)).sum())


def _chords(system: Lifted, slopes: Floats, region: Floats) -> Floats:
    """For a smooth operation, the slope of its chord over the region has a smaller remainder than a tangent's."""
    found, first = np.broadcast_to(slopes, (max(len(slopes), len(region)), slopes.shape[1])).copy(), 0
    hi, lo = region[:, ::2], -region[:, 1::2]
    for operation in system.operations:
        own = list(operation.outputs)
        if isinstance(operation, Product):
            found[:, first : first + len(own)] = (hi + lo)[:, own[::-1]] / len(own)
        elif isinstance(operation, Smooth):
            a, b = (middle_of(operation.f.range(operation.argument.at(point(end[:, own[0]])))) for end in (lo, hi))
            found[:, first] = (b - a) / (hi - lo)[:, own[0]]
        first += len(own)
    return np.where(np.abs(found) < 1e30, found, slopes)[: len(slopes)]
