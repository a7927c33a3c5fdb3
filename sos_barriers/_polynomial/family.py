"""Polynomial barriers, as a family."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import sympy as sp
from flint import fmpq

from .._families.family import Family
from .._families.strategy import Offer, Query
from .._families.variants import Choices, Variant
from .._kernel.exact.numbers import to_float, to_text
from .._kernel.exact.sets import Set
from .._kernel.model.model import Model
from .._kernel.polynomial.barrier import PolynomialBarrier
from .._kernel.polynomial.proof import Proof
from .._kernel.polynomial.region import proven_region
from .._kernel.polynomial.templates.grouped import template_name
from .._model.expressions import to_sympy
from .._model.specs import Specification
from .._saving.files import SavedProof
from .._saving.legacy import fits_version_1
from .advice import why_trivial
from .feedback.controller import LawController
from .offer import offer_polynomials, trivial_barrier
from .saving import moments_needed, write_feedback, write_polynomial_proof
from .variants import polynomial_variants


class PolynomialFamily(Family[PolynomialBarrier]):
    name = PolynomialBarrier.family
    rank = 2
    always_sought = True

    def describe(self, proof: PolynomialBarrier) -> str:
        question = proof.proof.question
        options = [f"{name} = {to_text(value)}" for name, value in question.options.items()]
        steps = [f"over {question.steps:,} steps"] if question.steps else []
        count = len(question.groups)
        groups = [f"{count:,} group{'s' * (count > 1)}"] if count else []
        return ", ".join([question.template.name, f"degree {question.degree}", *options, *steps, *groups])

    def why_trivial(self, proof: PolynomialBarrier) -> str:
        return why_trivial(proof.proof.question)

    def write(self, proof: PolynomialBarrier) -> SavedProof:
        law = {"law": write_feedback(proof.feedback)} if proof.feedback else {}
        question = proof.proof.question
        if question.is_continuous or not question.may_grow:
            version = 3
        else:
            version = 1 if fits_version_1(proof.model) and not question.groups else proof.proof.version
        return SavedProof(law | write_polynomial_proof(proof.proof), version, moments_needed(proof.proof))

    def variants(self, spec: Specification, choices: Choices) -> list[Variant]:
        return polynomial_variants(spec, choices)

    def offer(self, query: Query) -> Offer:
        return offer_polynomials(query)

    def fallback(self, model: Model, side: str) -> PolynomialBarrier:
        return trivial_barrier(model, side)

    def has_barrier(self, proof: PolynomialBarrier) -> bool:
        return bool(proof.proof.polynomials)

    def controller(self, proof: PolynomialBarrier) -> LawController | None:
        return LawController(proof.feedback) if proof.feedback else None

    def details(self, proof: PolynomialBarrier, spec: Specification) -> object:
        return _Details(proof.proof, spec.system._written.states)


@dataclass(frozen=True)
class _Details:
    """The attributes of `Certificate` that are about a polynomial barrier. That class describes each."""

    proof: Proof
    states: tuple[sp.Symbol, ...]

    @property
    def template(self) -> str:
        return self.proof.question.template.name

    @property
    def degree(self) -> int:
        return self.proof.question.degree

    @property
    def alpha(self) -> float | None:
        return self._parameter("alpha")

    @property
    def beta(self) -> float | None:
        return self._parameter("beta")

    @cached_property
    def polynomials(self) -> dict[str, sp.Expr]:
        return self._in_sympy(first_only=False)

    @property
    def v(self) -> sp.Expr | None:
        return next(iter(self._in_sympy(first_only=True).values()), None)

    def region(self, level: fmpq) -> Set:
        return proven_region(self.proof, level)

    def _parameter(self, name: str) -> float | None:
        value = self.proof.question.options.get(name, self.proof.scalars.get(name))
        return None if value is None else to_float(value)

    def _in_sympy(self, first_only: bool) -> dict[str, sp.Expr]:
        """With groups, each of the template's polynomials is the sum of its parts."""
        parts: dict[str, list[sp.Expr]] = {}
        scopes = self.proof.scopes
        for name, p in self.proof.polynomials.items():
            whole = template_name(name) if scopes else name
            if whole is not None and (whole in parts or not (first_only and parts)):
                own = [self.states[index] for index in scopes[name]] if scopes else self.states
                parts.setdefault(whole, []).append(to_sympy(p, own))
        return {name: sp.Add(*some) for name, some in parts.items()}
