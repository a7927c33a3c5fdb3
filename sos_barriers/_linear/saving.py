"""A linear proof as JSON data. docs/linear-proofs.md describes the fields."""

from __future__ import annotations

import base64
from itertools import groupby
from typing import Any

import numpy as np

from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_text
from .._kernel.linear.barrier import LinearBarrier
from .._kernel.linear.noise import noise_of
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
        stages = groupby(np.flatnonzero(row).tolist() for row in proof.held[1:])
        fields["held"] = [{"steps": len(list(times)), "inequalities": held} for held, times in stages]
        fields["links"] = proof.links.tolist()
    else:
        weights = np.zeros((0, 0)) if proof.weights is None else proof.weights
        fields["weights"] = [[time, face, float(weights[time, face])] for time, face in np.argwhere(weights).tolist()]
        fields["correlation"] = proof.correlation
    others, first = (
        noise_of(dynamics).others,
        [own.start - dynamics.source_indices[0].start for own in dynamics.source_indices],
    )
    return SavedProof(fields, orders={k: len(others[i].moments) - 1 for k, i in enumerate(first) if i in others})


def _pack(array: Floats) -> str:
    return base64.b64encode(array.astype("<f8").tobytes()).decode()
