"""Linear expressions in a template's unknowns, with exact coefficients."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import singledispatch
from typing import NamedTuple, NoReturn

from flint import fmpq

from ...._errors import ModelError


class FormTerm(NamedTuple):
    """An unknown, with the one-step expectation, or the generator of an SDE, applied to it `steps` times.

    A polynomial of a group has a few variables of its own. They have the given `places` in a list of `among` states.
    """

    name: str
    steps: int = 0
    places: tuple[int, ...] = ()
    among: int = 0
    # Whether it is taken in the location that a switch leads to. The draft settles that, so no condition has it.
    switched: bool = False


ONE = FormTerm("")


class Form:
    """A rational combination of unknown polynomials, their expectations, unknown scalars and 1."""

    __array_ufunc__ = None

    def __init__(self, terms: Mapping[FormTerm, fmpq]) -> None:
        self.terms = {term: coefficient for term, coefficient in terms.items() if coefficient}

    def __add__(self, other: object) -> Form:
        terms = dict(self.terms)
        for term, coefficient in as_form(other).terms.items():
            terms[term] = terms.get(term, 0) + coefficient
        return Form(terms)

    def __mul__(self, other: object) -> Form:
        factor = _coefficient(other)
        return Form({term: coefficient * factor for term, coefficient in self.terms.items()})

    def __truediv__(self, other: object) -> Form:
        return self * (1 / _coefficient(other))

    def __neg__(self) -> Form:
        return self * -1

    def __sub__(self, other: object) -> Form:
        return self + -as_form(other)

    def __rsub__(self, other: object) -> Form:
        return -self + other

    def __ge__(self, other: object) -> Inequality:
        return Inequality(self - other)

    def __le__(self, other: object) -> Inequality:
        return Inequality(other - self if isinstance(other, Form) else -self + other)

    def __lt__(self, other: object) -> NoReturn:
        raise ModelError("A template cannot have a strict inequality. Write >= or <=.")

    __gt__ = __lt__
    __radd__ = __add__
    __rmul__ = __mul__


@dataclass(frozen=True)
class Inequality:
    """`form >= 0`."""

    form: Form

    def __bool__(self) -> NoReturn:
        # Python would keep only one half of `0 <= beta <= 1`.
        raise ModelError("A template cannot chain or test inequalities. Pass each one to require by itself.")


def as_form(value: object) -> Form:
    return value if isinstance(value, Form) else Form({ONE: _coefficient(value)})


@singledispatch
def rational(value: object, what: str, rounded: list[str] | None = None) -> fmpq:
    """A theorem's number as a rational. `_polynomial.templates` registers the reader of every other kind of number."""
    raise ModelError(f"{what} is {value!r}. Give an integer or a rational.")


@rational.register(int)
@rational.register(fmpq)
def _already_rational(value: int | fmpq, what: str, rounded: list[str] | None = None) -> fmpq:
    return fmpq(value)


def _coefficient(value: object) -> fmpq:
    if isinstance(value, int | fmpq):
        return fmpq(value)
    if isinstance(value, Form):
        raise ModelError("A template must be linear in its unknowns. Make one factor an option, as alpha is.")
    if getattr(value, "free_symbols", None):
        raise ModelError(f"A template cannot name states, as {value} does. Pass v to add_barrier_constraint instead.")
    rounded: list[str] = []
    number = rational(value, "A coefficient in the template", rounded)
    if rounded:
        raise ModelError(f"The template has the irrational coefficient {value}. Use a rational number.")
    return number
