"""The working region. A wider one is left less often, but has larger remainders, which move every face inwards."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._kernel.deadline import heed
from .._kernel.enclosures.states import Flags
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_float
from .._kernel.linear.lifting import Lifted
from .._kernel.linear.loop import LARGEST, Loop
from .._kernel.linear.operations import Argument, Comparison, Guard, Multiple, Ramp, Switch
from .._kernel.linear.responses import responses_of, signed
from .._kernel.linear.sides import Block, faces_of
from .._kernel.linear.starts import Starts
from .._kernel.linear.tails import Tails
from .nominal import Nominal

# The widths that are tried for all faces at once, in deviations.
_WIDTHS = (1, 1.5, 2, 3, 4, 5, 6, 7, 8.5, 12, 20, 40, 100)
# A face that no remainder depends on only bounds rounding errors. It lies this many times the output's size away.
_FREE_IF_NORMAL, _FREE = 2.0**10, 2.0**20
_ROUNDS = 40


@dataclass(frozen=True, eq=False)
class Fit:
    """A region whose faces lie `widths` deviations beyond all that the start and the remainders can do."""

    widths: Floats
    region: Floats
    blocks: list[Block]
    drift: Floats
    loss: float


class Regions:
    """The regions of one linearised loop. `estimate` guesses the loss that a region and its blocks would prove."""

    def __init__(self, loop: Loop, nominal: Nominal, starts: list[Starts]) -> None:
        self.loop, self._nominal = loop, signed(nominal.outputs[: loop.steps + 1])
        self.responses = responses_of(loop)
        self.tails = [Tails(responses) for responses in self.responses]
        # For each block, the largest effect of a start on each face at each time.
        self.starts = [np.max([s.support(r.of_start, r.states) for s in starts], axis=0) for r in self.responses]
        self.deviation = np.repeat(np.hstack([tails.deviation for tails in self.tails]), 2, axis=1)
        self._reach = np.hstack(self.starts)
        self._free = _FREE_IF_NORMAL if all(tails.is_normal for tails in self.tails) else _FREE
        self._mapped = self._effect_of_any_start()
        self._varies = len(loop.linearisation.slopes) > 1 or self._grows()
        self._ceilings = np.full(self.deviation.shape, np.inf)
        self.estimate: Callable[[Floats, list[Block]], float] = lambda region, blocks: 0.0

    def aim(self, used: Flags, estimate: Callable[[Floats, list[Block]], float]) -> None:
        """`used` marks the task's inequalities that matter at each time."""
        self.estimate, self._ceilings = estimate, _ceilings(self.loop.lifted, self._nominal, used)

    @property
    def _tunable(self) -> Flags:
        """The faces whose width changes a remainder."""
        return np.asarray((self._ceilings < np.inf).any(axis=0) & (self.deviation.max(axis=0) > 0))

    def best_even(self) -> Fit | None:
        """The best region with one width for all faces."""
        best = last = None
        for width in _WIDTHS if self._tunable.any() else [4]:
            if (last := self._fit(np.full(self.deviation.shape[1], float(width)), last)) is None:
                break
            if (
                best is not None
                and last.loss > 2 * best.loss + 1e-30
                and last.loss - best.loss > 0.01 * (1 - best.loss)
            ):
                break
            best = last if best is None or last.loss <= best.loss else best
        return best

    def tuned(self, best: Fit, trials: int) -> Fit:
        """A pattern search on the widths: all together, and then those of each output."""
        outputs = np.flatnonzero(self._tunable.reshape(-1, 2).any(axis=1))
        groups = [self._tunable, *(np.arange(len(best.widths)) // 2 == k for k in outputs if len(outputs) > 1)]
        for factor in 1.1, 1.05, 1.025:
            for group in groups if len(outputs) else ():
                for change in factor, 1 / factor:
                    before = best
                    while (trials := trials - 1) >= 0:
                        trial = self._fit(best.widths * np.where(group, change, 1), best)
                        if trial is None or trial.loss > best.loss - 0.003 * min(best.loss, abs(1 - best.loss)):
                            break
                        best = trial
                    if best is not before:
                        break
        return best

    def _fit(self, widths: Floats, near: Fit | None) -> Fit | None:
        """The remainders depend on the region and the region on them, so this iterates. None if that diverges."""
        margin = widths * self.deviation
        drift = self._nominal - self._reach if near is None else near.drift
        for number in range(_ROUNDS):
            heed()
            region = self._region(drift + self._reach, margin, drift)
            if (offsets := self.loop.offsets(region)) is None or not (np.abs(region) < LARGEST).all():
                return None
            blocks = [Block(r, offsets, tails) for r, tails in zip(self.responses, self.tails, strict=True)]
            drift = np.hstack([block.drift.hi for block in blocks])
            excess = drift + self._reach + 0.995 * margin - region
            if (excess < 0).all() and (number or near is None):
                return Fit(widths, region, blocks, drift, self.estimate(region, blocks))
        return None

    def _region(self, reach: Floats, margin: Floats, drift: Floats) -> Floats:
        # A face with no noise of its own needs some room all the same, and more while the iteration still grows.
        spread = np.repeat(np.maximum(drift[:, ::2] + drift[:, 1::2], 0), 2, axis=1)
        sizes = np.repeat((np.abs(reach) + self.deviation + self._mapped).reshape(len(reach), -1, 2).max(axis=2), 2, 1)
        sizes = np.maximum.accumulate(sizes) if self._grows() else sizes.max(axis=0)
        sizes = np.where(sizes > 1e-100, sizes, 1e-6)
        needed = reach + np.maximum(margin, 0.005 * spread) + 1e-6 * np.minimum(sizes, np.abs(reach) + 1e-3 * sizes)
        levels = np.maximum(needed, np.minimum(self._ceilings, np.maximum(self._free * sizes, 2 * needed)))
        return np.asarray(levels if self._varies else levels.max(axis=0, keepdims=True))

    def _grows(self) -> bool:
        """Whether the loop is so unstable that a region for the last time would swamp the first in rounding."""
        half = self.deviation[len(self.deviation) // 2]
        return bool((self.deviation[-1] > 100 * half)[half > 0].any())

    def _effect_of_any_start(self) -> Floats:
        """How far a start among the task's own sets could move each face, so that `bound_at` serves those too."""
        system = self.loop.lifted
        faces, levels = faces_of(system, np.zeros((1, 2 * len(system.outputs))))
        extent = np.zeros(len(system.outputs))
        np.maximum.at(extent, faces // 2, np.minimum(np.abs(levels[0]), 1e3 * self.deviation.max(axis=0)[faces]))
        return np.repeat(np.hstack([np.abs(r.of_start) @ extent[r.states] for r in self.responses]), 2, axis=1)


def _ceilings(system: Lifted, nominal: Floats, used: Flags) -> Floats:
    """For each time and face, how far it can go with no effect on a remainder: to a kink, anywhere, or nowhere."""
    ceilings = np.full(nominal.shape, np.inf)
    matters = np.zeros((len(nominal), system.width), dtype=bool)
    for named, _ in system.float_step:
        matters[:, named] = True
    for k, g in enumerate(system.inequalities):
        matters[:, system.float_outputs[g.output][0]] |= used[:, k, None]
    for k, operation in reversed(list(enumerate(system.operations, system.one + 1))):
        times = matters[:, k].copy()
        for output in operation.outputs:
            matters[:, system.float_outputs[output][0]] |= times[:, None]
        kinks, curved = [], list(operation.outputs)
        if isinstance(operation, Multiple | Ramp):
            kinks, curved = [operation.argument] if isinstance(operation, Ramp) else [], []
        elif isinstance(operation, Switch):
            kinks = [kink for guard, _ in operation.branches for kink in _kinks(guard)]
            curved = [value.output for _, value in operation.branches]
        for output in curved:
            ceilings[times, 2 * output : 2 * output + 2] = -np.inf
        for kink in kinks:
            for side, sign in enumerate((1, -1)):
                face, level = 2 * kink.output + side, -sign * to_float(kink.offset / kink.scale)
                ahead = times & (nominal[:, face] <= level)
                ceilings[ahead, face] = np.minimum(
                    ceilings[ahead, face], level - 1e-9 * abs(level) - math.ulp(0) - 1e-200
                )
    return ceilings


def _kinks(guard: Guard | Comparison) -> Iterator[Argument]:
    if isinstance(guard, Comparison):
        yield guard.argument
    else:
        for part in guard.parts:
            yield from _kinks(part)
