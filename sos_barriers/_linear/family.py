"""Linear barriers, as a family."""

from __future__ import annotations

from .._families.family import Family, with_advice_on_starts
from .._families.strategy import Offer, Query
from .._families.variants import Choices, Variant, one_call_a_side
from .._kernel.linear.barrier import LinearBarrier
from .._model.specs import Specification
from .._saving.files import SavedProof
from .certify import certify_linear
from .controller import AffineController
from .saving import write_linear_proof
from .strategy import offer_linear


class LinearFamily(Family[LinearBarrier]):
    name = LinearBarrier.family
    rank = 0

    def describe(self, proof: LinearBarrier) -> str:
        return "a linear barrier"

    def why_trivial(self, proof: LinearBarrier) -> str:
        return with_advice_on_starts(
            proof, "Runs may be too far from linear, or from one route through the task. Try verify."
        )

    def write(self, proof: LinearBarrier) -> SavedProof:
        return write_linear_proof(proof)

    def has_barrier(self, proof: LinearBarrier) -> bool:
        """Where another family proves more, the loop is small or far from linear, and this map adds little."""
        return False

    def controller(self, proof: LinearBarrier) -> AffineController | None:
        return None if proof.proof.linearisation.feedback is None else AffineController(proof.proof)

    def variants(self, spec: Specification, choices: Choices) -> list[Variant]:
        return one_call_a_side(certify_linear, spec, choices)

    def offer(self, query: Query) -> Offer:
        return offer_linear(query)
