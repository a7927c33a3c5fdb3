"""Barriers on a grid, as a family."""

from __future__ import annotations

from types import SimpleNamespace

from .._families.family import Family, with_advice_on_starts
from .._families.strategy import Offer, Query
from .._families.variants import Choices, Variant, one_call_a_side
from .._kernel.grid.barrier import GridBarrier
from .._model.specs import Specification
from .._saving.files import SavedProof
from .certify import certify_on_grid
from .controller import TableController
from .saving import write_grid_proof
from .strategy import offer_grids


class GridFamily(Family[GridBarrier]):
    name = GridBarrier.family
    rank = 1

    def describe(self, proof: GridBarrier) -> str:
        return f"a grid of {' × '.join(f'{axis.count:,}' for axis in proof.proof.grid.axes)} cells"

    def why_trivial(self, proof: GridBarrier) -> str:
        return with_advice_on_starts(proof, "Give more cells, which should be smaller than the noise.")

    def write(self, proof: GridBarrier) -> SavedProof:
        return SavedProof(write_grid_proof(proof.proof), version=3 if proof.proof.grid.outlined else 2)

    def variants(self, spec: Specification, choices: Choices) -> list[Variant]:
        return one_call_a_side(certify_on_grid, spec, choices)

    def offer(self, query: Query) -> Offer:
        return offer_grids(query)

    def controller(self, proof: GridBarrier) -> TableController | None:
        return None if proof.proof.controller is None else TableController(proof.proof)

    def details(self, proof: GridBarrier, spec: Specification) -> object:
        return SimpleNamespace(cells=tuple(axis.count for axis in proof.proof.grid.axes))
