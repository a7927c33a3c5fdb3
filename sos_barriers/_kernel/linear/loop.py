"""The linearised loop, in floats that are taken as exact.

Let z be the variables, with each input replaced by u − K·x and each operation's result by its remainder. Then

    outputs = C·z ± output errors,     x⁺ = A·z ± step errors,

and each entry of z but the state and the centred noise lies in a known interval, its *offset*. All this holds for a
run that is in the working region, which bounds every variable, so that any rounding of A and C is a bounded error.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from ..deadline import heed
from ..enclosures.arrays import ULP, Intervals, outwards
from ..exact.floats import Floats
from ..exact.intervals import Interval
from .lifting import FloatForm, Lifted
from .noise import draw_of, noise_of
from .operations import enclosed, point
from .proof import Linearisation

# No number may exceed the first, so that the second covers every underflow, even times two such numbers.
LARGEST, TINY = 2.0**150, 2.0**-600


@dataclass(frozen=True)
class Offsets:
    """Each entry of z at each time, less its centred noise, is within `radius` of `centre`.

    For a state, that is the error of the step that led to it. `errors` are those of the outputs.
    """

    centre: Floats
    radius: Floats
    errors: Floats


class Loop:
    """`outputs` is C and `step` is A. Their first axis is time, and has one entry if they do not vary.

    If the start is `drawn`, any random start of the model counts as noise. Otherwise runs begin at given states.
    """

    def __init__(self, lifted: Lifted, linearisation: Linearisation, drawn: bool = True) -> None:
        self.draw = draw_of(lifted.model) if drawn else None
        self.lifted, self.linearisation, self.steps = lifted, linearisation, linearisation.steps
        dynamics, slopes, feedback = lifted.model.dynamics, linearisation.slopes, linearisation.feedback
        self.noise, self.states = noise_of(dynamics), dynamics.count
        self.inputs = slice(self.states, self.states + len(dynamics.inputs))
        self.noises = slice(lifted.one - len(self.noise.covariance), lifted.one)
        # A sum of k products errs by at most k half ulps of the sum of their sizes, in any order. No sum here is
        # longer than the variables and the steps together, and no number goes through more than a few sums.
        self.rounding = 8 * (lifted.width + self.steps + 16) * ULP
        gains = None if feedback is None else _once(feedback[:, :, :-1])
        times, width = max(len(slopes), 1 if gains is None else len(gains)), lifted.width
        heed(2 * times * width * (width + len(lifted.outputs) + self.states))
        ends = np.cumsum([0, *(len(operation.outputs) for operation in lifted.operations)])
        self._slopes = [slopes[:, a:b].T for a, b in pairwise(ends)]

        variables = np.zeros((times, width, width))
        variables[:, range(width), range(width)] = 1
        if gains is not None:
            variables[:, self.inputs, : self.states] = gains
        for k, (operation, own) in enumerate(zip(lifted.operations, self._slopes, strict=True), lifted.one + 1):
            for output, slope in zip(operation.outputs, own, strict=True):
                named, coefficients = lifted.float_outputs[output]
                variables[:, k] += slope[:, None] * (coefficients @ variables[:, named])
        self.outputs, self.step = (
            np.stack([coefficients @ variables[:, named] for named, coefficients in forms], axis=1)
            for forms in (lifted.float_outputs, lifted.float_step)
        )

    def offsets(self, region: Floats) -> Offsets | None:
        """None if an operation may be undefined in the region, or a number is too large."""
        lifted, linearisation, n = self.lifted, self.linearisation, self.states
        dynamics, feedback, fixed = lifted.model.dynamics, linearisation.feedback, linearisation.disturbances
        times = max(len(array) for array in (region, linearisation.slopes, feedback, fixed) if array is not None)
        heed(8 * times * (lifted.width + len(lifted.outputs)) + 300 * len(lifted.operations))
        ranges = Intervals(-region[:, 1::2], region[:, ::2])
        # `sizes` bounds each variable's row of coefficients times z, with every product taken by its magnitude.
        lo, hi, sizes = np.zeros((3, times, lifted.width))
        sizes[:, : lifted.one] = np.abs(ranges.magnitude[:, : lifted.one])
        lo[:, self.noises], hi[:, self.noises] = self.noise.mean.lo, self.noise.mean.hi

        def put(k: int, offset: Intervals, size: Floats | float = 0.0) -> None:
            """`size` is that of the variable's linear part, whose rounding is counted in the offset."""
            error = self.rounding * (size + offset.magnitude) + TINY
            lo[:, k], hi[:, k], sizes[:, k] = offset.lo - error, offset.hi + error, size + offset.magnitude + error

        def size_of(form: FloatForm) -> Floats:
            return sizes[:, form[0]] @ np.abs(form[1])

        put(lifted.one, point(1.0))
        for k, chosen in enumerate((*dynamics.inputs, *dynamics.disturbances), n):
            put(k, enclosed(reduce(operator.or_, chosen.enclosures)))
            if k < self.inputs.stop and feedback is not None:
                put(k, point(feedback[:, k - n, -1]), (np.abs(feedback[:, k - n, :-1]) * sizes[:, :n]).sum(axis=1))
            elif k >= self.inputs.stop and fixed is not None:
                put(k, _fixed(chosen.finite, chosen.enclosures, fixed[:, k - self.inputs.stop]))
        for k, (operation, slopes) in enumerate(zip(lifted.operations, self._slopes, strict=True), lifted.one + 1):
            arguments = [Intervals(ranges.lo[:, i], ranges.hi[:, i]) for i in operation.outputs]
            size = sum(
                np.abs(s) * size_of(lifted.float_outputs[i]) for i, s in zip(operation.outputs, slopes, strict=True)
            )
            put(k, operation.remainder(arguments, list(map(point, slopes))), size)
        errors, step_errors = (
            self.rounding * np.stack(list(map(size_of, forms)), axis=1) + TINY
            for forms in (lifted.float_outputs, lifted.float_step)
        )
        if not all((np.abs(array) < LARGEST).all() for array in (sizes, errors, step_errors)):
            return None
        centre, radius = lo / 2 + hi / 2, (hi / 2 - lo / 2) + self.rounding * np.maximum(-lo, hi)
        radius[:, :n] = np.concatenate([step_errors[:1], step_errors[:-1]])
        return Offsets(_once(centre), _once(radius), errors)


def _fixed(finite: bool, enclosures: tuple[Interval, ...], values: Floats) -> Intervals:
    """Intervals that each hold a legal value of a disturbance: the one with this index, or the nearest to this."""
    lo, hi = np.array([(side.lo, side.hi) for side in map(enclosed, enclosures)]).T
    if finite:
        indices = np.clip(values, 0, len(enclosures) - 1).astype(int)
        return Intervals(lo[indices], hi[indices])
    return outwards(np.clip(values, lo[0], lo[1]), np.clip(values, hi[0], hi[1]))


def _once(array: Floats) -> Floats:
    """Only the first entry, if all are the same."""
    return array[:1] if (array == array[:1]).all() else array
