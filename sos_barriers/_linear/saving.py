"""A linear proof as JSON data. docs/linear-proofs.md describes the fields."""

from __future__ import annotations

import base64
from itertools import groupby
from typing import Any

import numpy as np

from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_text
from .._kernel.linear.barrier import LinearBarrier
from .._kernel.linear.noise import draw_of, noise_of
from .._saving.files import SavedProof


def write_linear_proof(barrier: LinearBarrier) -> SavedProof:
    proof, linearisation, dynamics = barrier.proof, barrier.proof.linearisation, barrier.model.dynamics
    arrays = {
        "slopes": linearisation.slopes,
        "region": proof.region,
        "feedback": linearisation.feedback,
        "disturbances": linearisation.disturbances,
    }
    fields: dict[str, Any] = {
        "bound": to_text(barrier.bound),
        "steps": linearisation.steps,
        **{key: _pack(array) for key, array in arrays.items() if array is not None},
        "convolutions": list(map(list, proof.convolutions)),
    }
    if proof.held is not None:
        stages = groupby(np.flatnonzero(row).tolist() for row in proof.held[0 if proof.model.start else 1 :])
        fields["held"] = [{"steps": len(list(times)), "inequalities": held} for held, times in stages]
        fields["links"] = proof.links.tolist()
    else:
        weights = np.zeros((0, 0)) if proof.weights is None else proof.weights
        fields["weights"] = [[time, face, float(weights[time, face])] for time, face in np.argwhere(weights).tolist()]
        fields["correlation"] = proof.correlation
    noises = [noise_of(dynamics), *([draw.noise] if (draw := draw_of(proof.model)) else [])]
    orders = {kind.distribution: len(kind.moments) - 1 for noise in noises for kind in noise.others.values()}
    return SavedProof(fields, orders={k: orders.get(s.distribution, 0) for k, s in enumerate(proof.model.sources)})


def _pack(array: Floats) -> str:
    return base64.b64encode(array.astype("<f8").tobytes()).decode()
