"""Where a grid lies, and where its edges fall."""

from __future__ import annotations

import math
from collections.abc import Sequence

from flint import fmpq

from .._kernel.distributions.masses import Atoms, Continuous
from .._kernel.exact.intervals import Box, Infinity, Interval, hull
from .._kernel.exact.numbers import from_float
from .._kernel.exact.polynomials import terms_of
from .._kernel.grid.discretisation import GridAxis, listed_axis
from .._kernel.grid.slices import FEW
from .._kernel.model.terms import Choice, Maximum
from .pilot import PilotStudy


def window_of(pilot: PilotStudy, focus: bool) -> Box:
    """The states where a run may go on, cut to those near the sample runs where they are unbounded or with `focus`."""
    window = []
    for side, edges, (lo, hi) in zip(pilot.running, pilot.edges, pilot.reached.T, strict=True):
        room = (hi - lo) / 2 or max(abs(lo), 1) / 2
        near = Interval(from_float(lo - room), from_float(hi + room)).shortened(4)
        # A stop that lies apart from the running states must be told from the stops round it.
        side = Interval(
            min([side.lo, *(e for e in edges if e >= near.lo)]), max([side.hi, *(e for e in edges if e <= near.hi)])
        )
        if not focus:
            near = Interval(min([near.lo, *edges]), max([near.hi, *edges]))
        side = side if (side & near).empty and side.bounded else near if (side & near).empty else side & near
        # Ends are rounded outwards to keep the numbers short, but a set's own round end stays, in any units.
        short = side.shortened(12) if side.lo < side.hi else side + Interval(-near.radius, near.radius)
        pairs = (side.lo, short.lo), (side.hi, short.hi)
        kept = Interval(*(end if end in edges and end.q <= 1000 else rounded for end, rounded in pairs))
        window.append(kept if side.lo < side.hi else short)
    # A parameter stays where it starts.
    for k, limits in pilot.model.confined.items():
        whole = limits.enclosures[0] | limits.enclosures[-1]
        side = whole & hull(piece.box for piece in pilot.model.initial_pieces)[k]
        room = (whole.radius or fmpq(1)) / 2**30
        window[k] = (
            whole if limits.listed and whole.radius else side if side.radius > room else side + Interval(-room, room)
        )
    return tuple(window)


def splits_of(pilot: PilotStudy) -> list[bool]:
    """The axes along which runs are likely to land on edges: those with no density, if all is discrete or it clips."""
    dynamics, branches, splits = pilot.model.dynamics, pilot.branches, []
    discrete = not any(isinstance(distribution, Continuous) for distribution in pilot.noises)
    atoms = max(
        math.prod(len(distribution.boxes) for distribution in b.added if isinstance(distribution, Atoms))
        for b in branches
    )
    for k, poly in enumerate(dynamics.step):
        terms = [dynamics.terms[v - len(dynamics.names)] for v in dynamics.reads(poly) if v >= len(dynamics.names)]
        clips = any(isinstance(term, Maximum | Choice) for term in terms)
        many = atoms > FEW and any(isinstance(b.added[k], Atoms) for b in branches)
        still = poly == poly.context().gen(k)
        splits.append(not is_diffuse(pilot, k) and not many and (discrete or clips or still))
    return splits


def is_diffuse(pilot: PilotStudy, k: int) -> bool:
    return all(branch.diffuse[k] for branch in pilot.branches)


def axis_of(pilot: PilotStudy, k: int, side: Interval, count: int, split: bool, fixed: bool) -> GridAxis:
    """At most `count` cells that cover the side, with edges on those of the sets. If `fixed`, exactly that many."""
    if limits := pilot.model.confined.get(k):
        return listed_axis(limits.listed) if limits.listed else GridAxis(side.lo, side.hi, count)
    # A closed half-line touches the set that it borders, so it is kept a cell away.
    margin = int(not split and not is_diffuse(pilot, k) and count > 4)
    marks = [edge for edge in pilot.edges[k] if side.lo <= edge <= side.hi and edge.height_bits() < 60]
    marks = sorted(marks, key=lambda edge: (edge not in (side.lo, side.hi), edge.q)) or [side.lo]
    gaps = [mark - marks[0] for mark in marks]
    if split:
        gaps += _strides(pilot, k, marks[0])
    # If the ends of the noise fall on edges too, a run that can only just stay inside is seen to.
    distributions = [
        distribution for branch in pilot.branches if isinstance(distribution := branch.added[k], Continuous)
    ]
    ends = [
        end
        for distribution in distributions
        for end in (distribution.support.lo, distribution.support.hi)
        if not isinstance(end, Infinity)
    ]
    step = _step(side, marks[0], gaps, ends, count - 2 * margin)
    first, last = ((side.lo - marks[0]) / step).floor(), ((side.hi - marks[0]) / step).ceil()
    if last - first > count:
        return GridAxis(side.lo, side.hi, count, split)
    spare = count - int(last - first) if fixed else min(2 * margin, count - int(last - first))
    first, last = first - spare // 2, last + (spare + 1) // 2
    return GridAxis(marks[0] + first * step, marks[0] + last * step, int(last - first), split)


def _strides(pilot: PilotStudy, k: int, anchor: fmpq) -> list[fmpq]:
    """Lengths that keep a discrete run on the edges, if a cell divides them: the way to its start, and its steps."""
    count, sides = pilot.model.dynamics.count, [piece.box[k] for piece in pilot.model.initial_pieces]
    starts = [end - anchor for side in sides for end in (side.lo, side.hi) if not isinstance(end, Infinity)]
    terms = [term for branch in pilot.branches for term in terms_of(branch.mean[k]).items()]
    atoms = [
        x for b in pilot.branches if isinstance(distribution := b.added[k], Atoms) for x in distribution.ordered[0]
    ]
    dynamics, steps = pilot.model.dynamics, []
    finite = {j: c.enclosures for j, c in enumerate((*dynamics.inputs, *dynamics.disturbances), count) if c.finite}
    for powers, c in (term for term in terms if not any(term[0][:count])):
        # An input or a disturbance with few values moves a run by each of them, times its coefficient.
        values = finite.get(powers.index(1)) if sum(powers) == 1 else None
        steps += [c * value.lo for value in values] if values else [c]
    return [*steps, *atoms, *starts]


def _step(side: Interval, anchor: fmpq, gaps: Sequence[fmpq], wishes: Sequence[fmpq], count: int) -> fmpq:
    """About the least length at which `count` cells cover the side, that divides as many of the gaps as it can.

    It divides the `wishes` too if that wastes few cells.
    """
    # An end that is not on an edge takes up a cell more.
    loose = sum(end - anchor not in gaps for end in (side.lo, side.hi))
    least, common = (side.hi - side.lo) / max(count - loose, 1), fmpq(0)
    for gap, cells in (*((gap, 1) for gap in gaps), *((wish, 10) for wish in wishes)):
        trial = fmpq((common.p * gap.q).gcd(gap.p * common.q), common.q * gap.q)
        if trial >= cells * least:
            common = trial
    if not common:
        return least
    step = common / (common / least).floor()
    misses = any((end - anchor) / step != ((end - anchor) / step).floor() for end in (side.lo, side.hi))
    return _step(side, anchor, [], [], count) if misses and not loose else step
