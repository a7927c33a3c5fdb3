"""A grid proof as plain data. Every discretisation gives a true bound, so whoever chooses one is not trusted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from ..distributions.tabulated import Tabulated
from ..exact.intervals import Interval
from ..model.model import Model


@dataclass(frozen=True)
class GridAxis:
    """The window from `lo` to `hi` along one state, in `count` equal cells.

    The *elements* of its partition are the half-line below, the cells and the half-line above. If it is `split`, each
    edge is an element too, between its two cells. That follows a run exactly where it can land on an edge. Noise that
    is added along it is averaged at `fine` points a cell.

    A state with few `values` has one element for each, and no cells. Build its axis with `listed_axis`.
    """

    lo: fmpq
    hi: fmpq
    count: int
    split: bool = False
    fine: int = 1
    values: tuple[Interval, ...] = ()

    @property
    def step(self) -> fmpq:
        return (self.hi - self.lo) / self.count

    @property
    def inner(self) -> int:
        """The number of elements in the window."""
        return len(self.values) or (2 * self.count + 1 if self.split else self.count)


def listed_axis(values: tuple[Interval, ...]) -> GridAxis:
    """Its ends only make a length along it the state's own."""
    return GridAxis(fmpq(0), fmpq(len(values)), len(values), values=values)


@dataclass(frozen=True)
class Discretisation:
    """Everything that the recursion needs besides the model."""

    side: str
    # The scheme: 1 or 2.
    order: int
    axes: tuple[GridAxis, ...]
    # For each input and then each disturbance that ranges over an interval: the values that are tried if it is
    # picked for the bound, and else the points at which its interval is cut. Empty for a finite one.
    values: tuple[tuple[fmpq, ...], ...] = ()
    # The number of slices of each noise that is not simply added to one state.
    slices: int = 1
    # A tail of the noise is given up where its mass is below 2**-tail.
    tail: int = 60
    # In the second order, the slope a cell along each axis up to which a cell's value counts as smooth.
    slopes: tuple[float, ...] = ()
    # With no horizon, the number of steps.
    steps: int = 0
    # The distributions that have no name, by the number of their source.
    distributions: tuple[tuple[int, Tabulated], ...] = ()
    # Whether sets with many obstacles are enclosed part by part, in linear time, and not split into all their pieces.
    outlined: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an array with an entry for each element in the window."""
        return tuple(axis.inner for axis in self.axes)


@dataclass(frozen=True, eq=False)
class GridProof:
    """A claimed bound, which is not believed until the recursion has given one as good.

    A lower bound for a system with inputs is that of `controller`. Its entry [t, q, *element] is the number of the
    input at time t, if the run goes on in location q. With no horizon it has the time 0 alone, which serves for all.
    """

    model: Model
    grid: Discretisation
    bound: float
    controller: NDArray[np.unsignedinteger] | None = None
