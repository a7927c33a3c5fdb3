"""The run with no noise, and the slopes of the nonlinear operations along it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import assert_never

import numpy as np

from .._kernel.deadline import heed
from .._kernel.enclosures.arrays import Intervals
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_float
from .._kernel.game.game import game_of
from .._kernel.linear.lifting import Lifted
from .._kernel.linear.noise import draw_of, noise_of
from .._kernel.linear.operations import (
    Argument,
    Multiple,
    Operation,
    Product,
    Ramp,
    Smooth,
    Switch,
    TwoSquares,
    enclosed,
    point,
    truth_of,
)
from .._kernel.linear.starts import Starts, starts_of
from .._kernel.model.chosen import InputOrDisturbance
from .._kernel.model.model import Model

# A run that diverges is cut off here, so that it still gives finite numbers.
_HUGE = 1e30


@dataclass(frozen=True)
class Nominal:
    """Each array has a row for each time. The first outputs are the states, and then the inputs."""

    outputs: Floats
    slopes: Floats


def starts_for(model: Model) -> list[Starts]:
    """The starts to serve. For a map that is the middle of the running set, and an unbounded side is cut short."""
    if draw := draw_of(model):
        return [Starts(draw.mean.lo, draw.mean.hi)]
    game = game_of(model)
    pieces = [starts_of(piece) for piece in game.pieces(game.initial)]
    if model.has_initial and all(np.isfinite(piece.hi - piece.lo).all() for piece in pieces):
        return pieces
    lo, hi = np.min([piece.lo for piece in pieces], axis=0), np.max([piece.hi for piece in pieces], axis=0)
    bounded = np.isfinite(hi - lo)
    middle, radius = np.where(bounded, lo / 2 + hi / 2, np.clip(0, lo, hi)), np.where(bounded, (hi - lo) / 8, 0)
    return [Starts(middle - radius, middle + radius)]


def hull_of(starts: list[Starts]) -> Intervals:
    return Intervals(np.min([piece.lo for piece in starts], axis=0), np.max([piece.hi for piece in starts], axis=0))


def limits_of(chosen: tuple[InputOrDisturbance, ...]) -> Intervals:
    """The least and the largest value of each input or disturbance."""
    ends = np.reshape([(to_float(c.enclosures[0].centre), to_float(c.enclosures[-1].centre)) for c in chosen], (-1, 2))
    return Intervals(ends[:, 0], ends[:, 1])


def middle_of(intervals: Intervals) -> Floats:
    return np.asarray(intervals.lo / 2 + intervals.hi / 2)


def nominal_run(
    system: Lifted, start: Floats, steps: int, feedback: Floats | None = None, disturbances: Floats | None = None
) -> Nominal:
    """Whatever has no `feedback` law or value in `disturbances` is at the middle of its limits."""
    dynamics, n = system.model.dynamics, system.model.dynamics.count
    inputs = slice(n, n + len(dynamics.inputs))
    chosen, noise = middle_of(limits_of((*dynamics.inputs, *dynamics.disturbances))), middle_of(noise_of(dynamics).mean)
    variables = np.concatenate([start, chosen, noise, [1], np.zeros(len(system.operations))])
    outputs, slopes = np.zeros((steps + 1, len(system.outputs))), np.zeros((steps + 1, system.slope_count))
    is_steady = all(array is None or len(array) == 1 for array in (feedback, disturbances))

    def output(k: int) -> float:
        named, coefficients = system.float_outputs[k]
        return float(coefficients @ variables[named])

    for time in range(steps + 1):
        heed()
        if feedback is not None:
            variables[inputs] = feedback[time % len(feedback)] @ np.append(variables[:n], 1)
        if disturbances is not None:
            variables[inputs.stop : n + len(chosen)] = disturbances[time % len(disturbances)]
        found: list[float] = []
        for k, operation in enumerate(system.operations, system.one + 1):
            variables[k], own = _tangent(operation, list(map(output, operation.outputs)))
            found += own
        outputs[time] = [*variables[: system.one], *map(output, range(system.one, len(system.outputs)))]
        slopes[time] = found
        state = np.clip([coefficients @ variables[named] for named, coefficients in system.float_step], -_HUGE, _HUGE)
        if is_steady and np.allclose(state, variables[:n], rtol=1e-12, atol=0):
            outputs[time:], slopes[time:] = outputs[time], slopes[time]
            break
        variables[:n] = state
    return Nominal(*(np.clip(np.nan_to_num(array), -_HUGE, _HUGE) for array in (outputs, slopes)))


def _tangent(operation: Operation, at: list[float]) -> tuple[float, list[float]]:
    """The operation's value, and its slope along each of its outputs."""

    def value(argument: Argument) -> float:
        return to_float(argument.scale) * at[operation.outputs.index(argument.output)] + to_float(argument.offset)

    match operation:
        case Product():
            return at[0] * at[-1], [2 * at[0]] if len(at) == 1 else at[::-1]
        case TwoSquares(weight, _, arguments):
            a, b, *others = arguments
            halves = value(a), to_float(weight) * value(b)
            slopes = [2 * halves[0] * to_float(a.scale), 2 * halves[1] * to_float(b.scale), *[0.0] * len(others)]
            return halves[0] * value(a) + halves[1] * value(b), slopes
        case Multiple(factor, argument):
            size = float(middle_of(enclosed(factor)))
            return size * value(argument), [size * to_float(argument.scale)]
        case Ramp(argument):
            return max(value(argument), 0), [to_float(argument.scale) * (value(argument) > 0)]
        case Smooth(_, _, argument):
            x = point(np.float64(value(argument)))
            return float(middle_of(operation.f.range(x))), [
                float(middle_of(operation.f.derivative(x))) * to_float(argument.scale)
            ]
        case Switch(branches, outputs):
            ranges = {output: point(np.float64(x)) for output, x in zip(outputs, at, strict=True)}
            taken = next((own for guard, own in branches if truth_of(guard, ranges)[0]), branches[-1][1])
            return value(taken), [to_float(taken.scale) * (output == taken.output) for output in outputs]
    assert_never(operation)
