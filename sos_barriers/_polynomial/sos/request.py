"""The arguments that the entry points share, checked once."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from flint import fmpq

from ..._errors import ModelError
from ..._kernel.exact.numbers import positive_integer, to_float
from ..._kernel.game.game import game_of
from ..._kernel.polynomial.templates.question import Question
from ..._kernel.polynomial.templates.registry import Template, find_template
from ..._kernel.polynomial.templates.statement import MAX_SIZE, derive
from ..._model.numbers import exact, read_max_size
from ..._model.specs import Specification, exact_model
from ..._solvers.choice import read_solver
from ..templates import read_domain, read_options
from .adversary import adversary_for
from .ansatz import Given, read_ansatz
from .grouping import read_groups
from .lowering import Lowered, lower

# An unending event is bounded from below by that within some steps. Where they are not searched for, there are this
# many if each adds conditions to the program, and this many if they cost nothing.
_COSTLY_STEPS, _FREE_STEPS = 50, 1000
# The value of T·log α that suits most bounds from below.
_GROWTH = 3


@dataclass(frozen=True)
class Request:
    """A question whose alpha and steps may still be open, and how it may be solved.

    `deadline` is on `time.monotonic`. While it `needs_steps`, the question's steps are only a stand-in.
    """

    spec: Specification
    question: Question
    solver: str | None = None
    max_size: float = MAX_SIZE
    deadline: float = math.inf
    needs_steps: bool = False
    # A search for alpha or the steps tells this of each settled request that it has solved, and of its gain.
    on_solved: Callable[[Request, float], None] | None = None
    # The user's own polynomial, which stands for the template's first.
    v: Given | None = None

    @property
    def needs_alpha(self) -> bool:
        return "alpha" in self.question.template.parameters and "alpha" not in self.question.options

    def at(self, alpha: fmpq) -> Request:
        options = {"alpha": alpha} | {k: v for k, v in self.question.options.items() if k != "alpha"}
        return dataclasses.replace(self, question=dataclasses.replace(self.question, options=options))

    def over(self, steps: int) -> Request:
        return dataclasses.replace(self, question=dataclasses.replace(self.question, steps=steps), needs_steps=False)

    @property
    def grows_with_steps(self) -> bool:
        """Whether more steps make a larger program, as they do with a polynomial for each."""
        question = (self.at(default_alpha(self.question)) if self.needs_alpha else self).question
        short, long = (dataclasses.replace(question, steps=steps) for steps in (2, 4))
        return question.may_grow and derive(long, math.inf).size > derive(short, math.inf).size

    def with_defaults(self) -> Request:
        """The request with whatever is open settled by rule, with no solve."""
        request = self
        if self.needs_steps:
            rate = math.log1p(to_float(max(self.question.options.get("alpha", fmpq(1)), fmpq(1)) - 1))
            free = min(math.ceil(2 * _GROWTH / rate), 10 * _FREE_STEPS) if rate else _FREE_STEPS
            request = self.over(_COSTLY_STEPS if self.grows_with_steps else free)
        return request.at(default_alpha(request.question)) if request.needs_alpha else request

    def with_knots(self, knots: int | None) -> Request:
        options = {**self.question.options, **({"knots": fmpq(knots)} if knots else {})}
        return dataclasses.replace(self, question=dataclasses.replace(self.question, options=options))

    def with_degree(self, degree: int) -> Request:
        return dataclasses.replace(self, question=dataclasses.replace(self.question, degree=degree))

    def lower(self, *, alone: bool = True) -> Lowered:
        return lower(derive(self.question, self.max_size), self.v, alone=alone)


def read_request(
    spec: Specification,
    template: str | Template | None,
    *,
    degree: object,
    side: str = "lower",
    domain: object = "auto",
    options: Mapping[str, object] | None = None,
    solver: object = None,
    max_size: object = MAX_SIZE,
    v: object = None,
) -> Request:
    model = exact_model(spec)
    found = find_template(template, model, side)
    options = dict(options or {})
    # A template's own option of this name comes first.
    groups = None if "groups" in found.parameters else options.pop("groups", None)
    if groups is not None and (side != "lower" or not isinstance(domain, str) or domain != "auto"):
        raise ModelError('With groups, v is a union bound, which serves only side="lower" and domain="auto".')
    given = None if v is None else read_ansatz(v, game_of(model))
    if given and groups is not None:
        raise ModelError("groups makes its own v. Leave out one of the two.")
    degree = positive_integer(max(given.degree, 1) if given and degree is None else degree, "degree")
    if given and given.degree > degree:
        raise ModelError(f"v has degree {given.degree}, above degree={degree}. Raise degree, or leave it out.")
    question = Question(
        model,
        found,
        side,
        read_options(found, options),
        read_domain(domain if groups is None else None, model),
        degree,
        groups=() if groups is None else read_groups(groups, game_of(model)),
    )
    question.regions  # noqa: B018  (refuses a bad domain)
    if side == "upper" and model.dynamics.disturbances:
        question = dataclasses.replace(question, adversary=adversary_for(model))
    if question.needs_steps:
        question = dataclasses.replace(question, steps=_COSTLY_STEPS)
    elif model.horizon == math.inf and "alpha" in found.parameters:
        question = dataclasses.replace(question, options={"alpha": fmpq(1), **question.options})
    return Request(
        spec, question, read_solver(solver), read_max_size(max_size), needs_steps=bool(question.steps), v=given
    )


def read_flag(value: object, what: str) -> bool:
    if value not in (True, False):
        raise ModelError(f"{what} must be True or False, not {value!r}.")
    return bool(value)


def alpha_at(exponent: float, question: Question) -> fmpq:
    """A short decimal α with A = α^−T near exp(−exponent). That exponent is the scale on which bounds change."""
    rate = exponent / question.horizon
    if not question.is_continuous:
        return 1 + _short(math.expm1(rate))
    # The inverse of `decay_rate`.
    return _short(1 / (1 - rate)) if rate < -1 else 1 + _short(rate / max(1, 1 - rate))


def _short(number: float) -> fmpq:
    return exact(float(f"{number:.4g}"), "alpha")


def default_alpha(question: Question) -> fmpq:
    """α = 1 serves a bound from above. One from below is best where v can grow, with α > 1."""
    return fmpq(1) if question.above else 1 + _short(_GROWTH / question.horizon)
