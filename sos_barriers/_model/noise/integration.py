"""Moments of a density by adaptive quadrature, or by summation, with checks that they have converged."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq
from numpy.polynomial import chebyshev

from ..._kernel.exact.balls import Ball, round_up
from ..._kernel.exact.floats import Floats
from ..._kernel.exact.numbers import from_float
from .density import FLOOR, Density, Probe, Tail, Unsettled, is_edge

# Estimated errors, relative to the absolute moment: the one aimed at, and the largest one accepted.
_AIM = 1e-13
TOLERANCE = 1e-9
_MAX_PANELS = 20_000
_EPSILON = 2.0**-53
# SciPy evaluates a density no better than this, and from parameters that are floats.
_NOISE = 2.5e-14
# A proof pays for this many times the estimated error.
_CAUTION = 4

# Clenshaw-Curtis rules include the ends of a panel, so that a jump cannot hide next to one.
_NODES = chebyshev.chebpts2(33)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, 32))
_CELLS = np.linspace(-1, 1, 129)
_TO_CUMULATIVE = chebyshev.chebval(_CELLS, chebyshev.chebint(_TO_SERIES, lbnd=-1))
_WEIGHTS = _TO_CUMULATIVE[:, -1]


@dataclass(frozen=True)
class Mesh:
    """A distribution as panels with the log-density at their nodes, atoms with their log-masses, and tails."""

    density: Density
    panels: Floats
    logs: Floats
    atoms: Floats
    log_masses: Floats
    tails: tuple[Tail, ...]
    # The relative error of the total mass, which was divided out.
    doubt: float = 0.0

    @cached_property
    def cumulative(self) -> tuple[Floats, Floats]:
        """Increasing points of the panels, and the share of the mass below each."""
        ordered = np.argsort(self.panels[:, 0])
        panels = self.panels[ordered]
        within = np.exp(self.logs[ordered]) @ _TO_CUMULATIVE * np.diff(panels) / 2
        below = np.cumsum(within[:, -1]) - within[:, -1]
        # An atom stands for a sliver at one end.
        first, total = (np.exp(self.log_masses[side]).sum() for side in (self.atoms <= panels[0, 0], ...))
        shares = np.maximum.accumulate((first + below[:, None] + within).ravel())
        return _points(panels, _CELLS).ravel(), shares / (total + within[:, -1].sum())

    @cached_property
    def centre(self) -> float:
        """A short number near the median. Moments about it lose no digits to the location."""
        if self.density.on_integers:
            return float(self.atoms[np.searchsorted(np.cumsum(np.exp(self.log_masses)), 0.5)])
        points, shares = self.cumulative
        low, median, high = np.interp([0.25, 0.5, 0.75], shares, points)
        step = 2.0 ** (math.frexp(high - low)[1] - 6)
        return round(median / step) * step

    def moment(self, order: int) -> Ball:
        """E (w − centre)**order and its estimated error. It does not depend on which other orders were asked for."""
        remainders = [tail.log_remainder(order, self.centre) for tail in self.tails]
        _, value, size, exponent, error = _integrate(self, order, self.centre)
        limit = math.log(TOLERANCE * size) + exponent * math.log(10) if size else math.inf
        if any(remainder > limit for remainder in remainders):
            raise Unsettled("its tail falls too slowly, so the moment may not exist")
        # What is left of an odd moment of a symmetric distribution is rounding error.
        value = 0.0 if abs(value) < 1e-14 * size else value
        digits = 15 - math.floor(math.log10(size)) if size else 0
        error += sum(math.exp(remainder - exponent * math.log(10)) for remainder in remainders) if size else 0
        # Each term is the exponential of a sum of logarithms, which are rounded relative to their own sizes.
        error += size * (self.doubt + _EPSILON * (8 * order + 4 * abs(exponent)))
        return Ball(
            (from_float(value) * fmpq(10) ** digits).round() * fmpq(10) ** (exponent - digits),
            round_up(from_float(_CAUTION * error) * fmpq(10) ** exponent),
        )


def mesh_of(density: Density) -> Mesh:
    """A mesh that resolves the density, which must have mass one."""
    coarse = _integers(Probe(density)) if density.on_integers else _panels(Probe(density))
    mesh, value, size, exponent, error = _integrate(coarse, 0, 0.0)
    mass = value * 10.0 ** min(exponent, 300)
    if not abs(mass - 1) <= TOLERANCE:
        raise Unsettled(f"the total probability came to {mass:.10g} instead of 1")
    doubt = abs(mass - 1) + error / size + _NOISE
    return replace(mesh, logs=mesh.logs - math.log(mass), log_masses=mesh.log_masses - math.log(mass), doubt=doubt)


def _points(panels: Floats, nodes: Floats) -> Floats:
    return panels[:, :1] + np.diff(panels) * (nodes + 1) / 2


def _integrate(mesh: Mesh, order: int, centre: float) -> tuple[Mesh, float, float, int, float]:
    """A finer mesh, the moment, the absolute moment, the power of ten that is their unit, and the moment's error."""
    probe, before = Probe(mesh.density), math.inf

    def weighted(points: Floats, logs: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return logs + order * np.log(np.abs(points - centre)) if order else logs

    atoms = weighted(mesh.atoms, mesh.log_masses)
    for _ in range(400):
        points = _points(mesh.panels, _NODES)
        logs = weighted(points, mesh.logs + np.log(np.diff(mesh.panels) / 2))
        # High moments overflow a float, so the largest term is factored out.
        top = max(logs.max(initial=-np.inf), atoms.max(initial=-np.inf))
        if top == -np.inf:
            return mesh, 0.0, 0.0, 0, 0.0
        exponent = math.floor(top / math.log(10))
        values = np.exp(logs - exponent * math.log(10)) * np.sign(points - centre) ** order
        terms = np.exp(atoms - exponent * math.log(10)) * np.sign(mesh.atoms - centre) ** order
        size = float((np.abs(values) @ _WEIGHTS).sum() + np.abs(terms).sum())
        errors = np.abs(values @ _TO_SERIES[-4:].T).sum(axis=1) / size
        error, middles = errors.sum(), mesh.panels.mean(axis=1)
        split = (errors > error / (4 * len(errors) + 1)) & (mesh.panels != middles[:, None]).all(axis=1)
        # Halving does not help against noise in the density itself.
        stalled = 0.9 * before < error < TOLERANCE / 10
        if error < _AIM or stalled or not split.any() or len(errors) > _MAX_PANELS:
            break
        lo, hi = mesh.panels[split].T
        halves = np.column_stack([np.append(lo, middles[split]), np.append(middles[split], hi)])
        new_logs = np.vstack([mesh.logs[~split], probe(_points(halves, _NODES))])
        mesh, before = replace(mesh, panels=np.vstack([mesh.panels[~split], halves]), logs=new_logs), error
    if not error <= TOLERANCE:
        raise Unsettled("the quadrature did not converge")
    error *= size
    if not mesh.density.on_integers:
        # An atom's mass is spread over its sliver, across which the power changes.
        halves = np.minimum(mesh.atoms - mesh.density.lo, mesh.density.hi - mesh.atoms)
        error += np.abs(terms) @ (order * halves / np.maximum(np.abs(mesh.atoms - centre), halves))
    elif order:
        # A mass drifts with its distance from the centre, and the total that it was divided by with the mean distance.
        steps = np.abs(mesh.atoms - centre)
        error += mesh.density.drift * (np.abs(terms) @ steps + size * np.exp(mesh.log_masses) @ steps)
    return mesh, float((values @ _WEIGHTS).sum() + terms.sum()), size, exponent, float(error)


def _panels(probe: Probe) -> Mesh:
    """Panels that grow geometrically away from the mode and from each finite end."""
    density = probe.density
    ends, span = (density.lo, density.hi), min(density.hi - density.lo, 1.0)
    # The density may be infinite at an end, so the panels stop short of it, as near as floats resolve.
    gaps = [max(abs(end) * 2.0**-32, span * 2.0**-150) if math.isfinite(end) else 0.0 for end in ends]
    lo, hi = ends[0] + gaps[0], ends[1] - gaps[1]
    if not lo + gaps[0] < hi - gaps[1]:
        raise Unsettled("its support is too narrow for its distance from zero")
    mode = probe.mode(lo, hi)
    width = probe.width(mode, lo, hi)
    edges, reaches, atoms, log_masses, tails = [np.array([mode])], [], [], [], []
    for side, end, inner in zip((-1, 1), ends, (lo, hi), strict=True):
        edges.append(mode + side * width * 2.0 ** np.arange(-4, 200))
        if math.isfinite(end):
            reaches.append(inner)
            graded = end + (inner - end) * 16.0 ** np.arange(100)
            edges.append(graded[np.abs(graded - end) < max(abs(mode - end), width)])
            atoms.append((end + inner) / 2)
            log_masses.append(_sliver(probe, end, inner))
        else:
            reach, tail = probe.walk(mode, side * width)
            reaches.append(reach)
            tails += [tail] if tail else []
    cuts = np.unique(np.clip(np.concatenate([*edges, reaches, density.landmarks]), reaches[0], reaches[1]))
    panels = np.column_stack([cuts[:-1], cuts[1:]])
    logs = probe(_points(panels, _NODES))
    return Mesh(density, panels, logs, np.array(atoms), np.array(log_masses), tuple(tails))


def _sliver(probe: Probe, end: float, inner: float) -> float:
    """The log of the mass between an end and a point next to it, where the density behaves as a power."""
    near, far = probe(np.array([inner, 2 * inner - end]))
    if min(near, far) < FLOOR:
        return -math.inf
    power = (far - near) / math.log(2)
    if power <= -1:
        raise Unsettled("its density has no finite integral at an end of its support")
    return float(near + math.log(abs(inner - end) / (power + 1)))


def _integers(probe: Probe) -> Mesh:
    """The integers on each side of the mode, up to an end or until their probabilities vanish."""
    density = probe.density
    mode = probe.mode(max(density.lo, -(2.0**52)), min(density.hi, 2.0**52))
    sides, tails = [], []
    for side, end in ((-1, density.lo), (1, density.hi)):
        room, count = abs(end - mode), 0
        points, logs = np.array([mode]), probe(np.array([mode]))
        while count < min(room, density.terms):
            further = mode + side * np.arange(count + 1, min(2 * count + 64, room, density.terms) + 1)
            count += len(further)
            points, logs = np.append(points, further), np.append(logs, probe(further))
            if room > density.terms and logs[-len(further) :].max() < FLOOR:
                break
        known = np.flatnonzero(logs >= FLOOR)
        cut_off = len(known) > 1 and known[-1] < count and is_edge(known[-1], logs[known[-1]])
        if count < room and len(known) > 2 and not cut_off:
            tails.append(Tail.of(mode, points, logs))
        sides.append(np.array([points, logs]))
    atoms, log_masses = np.hstack([sides[0][:, :0:-1], sides[1]])
    return Mesh(density, np.empty((0, 2)), np.empty((0, len(_NODES))), atoms, log_masses, tuple(tails))
