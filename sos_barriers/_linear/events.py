"""The witnesses that tie events together: Hunter's links, the second moment's weights, and what to convolve."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._kernel.deadline import heed
from .._kernel.exact.floats import Floats
from .._kernel.linear.convolution import Term
from .._kernel.linear.normal import both_above, tail_above
from .._kernel.linear.responses import Responses
from .._kernel.linear.sides import Block
from .._kernel.linear.unions import SecondMoment, standardised

# Only so many faces are paired with each other, and over so many steps.
_FACES, _LAGS = 24, 4
# In the second-moment bound an event is paired with about this many times before it.
_BAND = 48
_CORRELATIONS = (0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01)
# Convolutions may take this many multiplications in all. One term costs as much as the second besides.
_WORK, _TERM = 2e9, 4e5


def links_for(responses: Responses, rooms: Floats) -> NDArray[np.int64]:
    """Each face that matters is linked to itself a step before, and to the earlier events that overlap it most."""
    levels = standardised(rooms, responses.deviation).lo
    totals = tail_above(levels).sum(axis=0)
    faces = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals > 1e-6 * totals.max() + 1e-200)]
    links = {
        (face, other, 1) for face in faces.tolist() for other in ([face, face ^ 1] if len(faces) > _FACES else [face])
    }
    covariance, top = responses.loop.noise.covariance[np.ix_(responses.noises, responses.noises)], faces[:_FACES]

    def weights(time: int, some: NDArray[np.intp]) -> Floats:
        own = responses.of_noise[0 if responses.is_stationary else time, : time + 1, some // 2]
        return np.asarray(own * np.where(some % 2, -1, 1)[:, None, None])

    for face in top.tolist():
        heed()
        time = len(levels) - 1 - int(np.argmin(levels[::-1, face]))
        own, options = weights(time, np.array([face]))[0] @ covariance, []
        for lag in range(min(_LAGS, time + 1)):
            others = top if lag else top[top < face]
            deviations = responses.deviation.hi[time, face] * responses.deviation.hi[time - lag, others]
            correlations = np.tensordot(weights(time - lag, others), own[lag:], 2) / deviations
            alone = both_above(np.full(len(others), levels[time, face]), -levels[time - lag, others], -correlations, 2)
            options += [(chance, other, lag) for chance, other in zip(alone.tolist(), others.tolist(), strict=True)]
        useful = [option for option in sorted(options)[:2] if option[0] < 0.98 * tail_above(levels[time, face])]
        links |= {(face, other, lag) for _, other, lag in useful}
    return np.array(sorted(links), dtype=np.int64).reshape(-1, 3) + responses.faces.start * np.array([1, 1, 0])


def weights_for(responses: Responses, rooms: Floats) -> tuple[float, Floats, float]:
    """The second-moment bound on the chance that some S is above its room, with its weights and its correlation."""
    chances = tail_above(standardised(rooms, responses.deviation).hi)
    chosen = chances > max(1e-3 * chances.max(), 1e-150)
    chosen[:, np.argsort(-chances.sum(axis=0), kind="stable")[_FACES:]] = False
    if not chosen.any():
        return 0.0, np.zeros(rooms.shape), 1.0
    # The pairs that are bounded all at once should add little to the denominator.
    p = chances[chosen]
    allowed = 1.03 * p.sum() ** 2 + 0.1 * p.sum()
    correlation = next((c for c in _CORRELATIONS if np.sum(p ** (1 / (1 + c))) ** 2 <= allowed), _CORRELATIONS[-1])
    # Where the loop forgets slowly, neighbours in time are nearly the same event, and a few of them serve.
    terms = responses.variance_terms.lo[-1][:, chosen.any(axis=0).reshape(-1, 2).any(axis=1)]
    band = (np.cumsum(terms[::-1], axis=0) > max(correlation, 0.1) ** 2 * terms.sum(axis=0)).sum(axis=0).max()
    peak = int(np.argmax(chances.max(axis=1)))
    chosen[(np.arange(len(chosen)) - peak) % max(band // _BAND, 1) != 0] = False
    moment = SecondMoment(responses, rooms, chosen, correlation)
    # At the best weights, each event's overlap is its chance or more. This multiplicative step keeps them positive.
    own = np.ones(np.count_nonzero(chosen))
    for _ in range(60):
        heed()
        own *= moment.chances / moment.overlaps(own) + 1e-100
        own = np.maximum(own / own.max(), 1e-100)
    weights = np.zeros(rooms.shape)
    weights[chosen] = own = np.round(own, 4)
    return moment.at_least(own), weights, correlation


def convolutions_for(
    blocks: list[Block], rooms: list[Floats], wanted: list[Floats]
) -> tuple[tuple[int, int, float, int], ...]:
    """The events to convolve, as far as the work allows. `wanted` says how much each event matters."""
    floor, found = 1e-4 * max(own.sum(axis=0).max() for own in wanted) + 1e-18, []
    for block, own, weights in zip(blocks, rooms, wanted, strict=True):
        for face in () if block.tails.is_normal else np.flatnonzero(weights.sum(axis=0) > floor).tolist():
            times = np.flatnonzero(weights[:, face] > floor / len(weights)).tolist()
            for time in times[-1:] if block.tails.is_nested else times:
                peak = int(np.argmax(weights[:, face])) if block.tails.is_nested else time
                reach = 1.3 * abs(own[peak, face]) + 3 * block.tails.deviation[peak, face // 2]
                if 1e-40 < reach < 1e40:
                    found.append((weights[peak, face], block, face, time, float(f"{reach:.2g}")))
    # Faces with the same terms share one convolution.
    groups: dict[tuple[tuple[tuple[Term, ...], ...], float], list[tuple[int, int]]] = {}
    fixed = 0.0
    for _, block, face, time, reach in sorted(found, key=lambda event: -event[0]):
        heed()
        if (key := (block.tails.terms(face, time), reach)) not in groups:
            if (fixed := fixed + _TERM * sum(map(len, key[0]))) > _WORK:
                break
            if any(kind is not None and kind.cells is None for terms in key[0] for kind, _ in terms):
                continue
        groups.setdefault(key, []).append((face + block.responses.faces.start, time))
    spans = sum(min(_width(term) / reach / 2, 2) for lags, reach in groups for terms in lags for term in terms)
    cells = int(np.clip(np.sqrt(_WORK / 2 / (spans + 1e-9)), 256, max(min(2**14, 2e6 / len(rooms[0])), 256)))
    return tuple((face, time, reach, cells) for (_, reach), events in groups.items() for face, time in events)


def _width(term: Term) -> float:
    kind, weights = term
    if kind is None or kind.cells is None:
        return float(20 * np.sqrt(weights[-1]))
    return float(np.abs(weights) @ (kind.cells.boxes.hi.max(axis=0) - kind.cells.boxes.lo.min(axis=0)))
