"""An assertion that holds proven bounds against each other, and against the exact value where there is one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from flint import fmpq

from .._errors import ModelError
from .._estimates.enumeration import exact_bracket
from .._estimates.ltl_semantics import undecided
from .._estimates.rationals import Point, describe_state
from .._estimates.states import states_in
from .._kernel.exact.numbers import from_float, positive_integer, to_float
from .._kernel.game.game import game_of
from .._model.specs import Specification, exact_model, read_place
from .._model.written import written
from .._results.certificate import Certificate


class _Claim(NamedTuple):
    value: fmpq
    words: str


def assert_consistent(
    *certificates: Certificate | Iterable[Certificate],
    meant: Specification | None = None,
    states: int = 4,
    seed: int = 0,
) -> None:
    """Raises an `AssertionError` if a lower bound exceeds an upper one, or either is beyond the exact probability.

    The certificates are for one specification, though their initial sets may differ. They are compared at up to
    `states` states of each initial set, and as many others. The exact probability is found by following every run,
    so it needs noise with finitely many values, and few steps: for more, it bounds the probability from the first
    ones. Nothing is sampled, so any excess is seen, and there is no false alarm.

    With `meant`, the certificates may be for any ways of writing that specification, and are all held to it.

    >>> import sympy as sp
    >>> import sos_barriers as sb
    >>> x, w = sp.symbols("x w")
    >>> walk = sb.System([x], [x + w], noise={w: sb.Discrete([-0.4, 0.4])})
    >>> spec = sb.Safety(walk, initial=sp.Eq(x, 0), safe=x**2 <= 1, horizon=4)
    >>> assert_consistent(sb.certify(spec, "time-varying", degree=6, side=side) for side in ("lower", "upper"))
    """
    __tracebackhide__ = True
    given = _read_certificates(certificates)
    spec, limit = given[0].spec if meant is None else meant, positive_integer(states, "states")
    model = exact_model(spec)
    for other in (certificate.spec for certificate in given if certificate.spec is not spec):
        if meant is None and other != spec and replace(other, initial=None) != replace(spec, initial=None):
            raise ModelError("The certificates differ in more than their initial sets. Assert each kind by itself.")
        if list(map(str, other.system.states)) != list(map(str, spec.system.states)):
            raise ModelError("A certificate has other states than meant has. Give the same ones, in the same order.")
    trees = dict.fromkeys([*(game_of(exact_model(c.spec)).initial for c in given), undecided(model)])
    found = (state.point for tree in trees for state in states_in(tree, model.dynamics.count, limit=limit, seed=seed))
    for point in dict.fromkeys(found):
        lo, hi = exact_bracket(spec, point)
        exactly = "exactly" if lo == hi else None
        at_least = [_Claim(lo, f"following every run gives {exactly or 'at least'} {_fraction(lo)}")]
        at_most = [_Claim(hi, f"following every run gives {exactly or 'at most'} {_fraction(hi)}")]
        for certificate in given:
            (at_least if certificate.side == "lower" else at_most).extend(_claims(certificate, point))
        lower, upper = (
            pick(claims, key=lambda claim: claim.value) for pick, claims in ((max, at_least), (min, at_most))
        )
        if lower.value > upper.value:
            state = describe_state(dict(zip(written(model.dynamics).states, map(to_float, point), strict=True)))
            raise AssertionError(f"From the state {state}, {lower.words}, but {upper.words}.")


def speaks_for(certificate: Certificate, point: Point) -> bool:
    """Whether the state is one of those from which `bound` is said to hold."""
    model = exact_model(certificate.spec)
    return bool(read_place(point, model, "A state").is_in(game_of(model).initial))


def _claims(certificate: Certificate, point: Point) -> Iterator[_Claim]:
    direction = "at least" if certificate.side == "lower" else "at most"
    for bound in [certificate.bound] * speaks_for(certificate, point) + [certificate.bound_at(point)]:
        yield _Claim(from_float(bound), f"a certificate ({certificate._method()}) says {direction} {bound!r}")


def _fraction(value: fmpq) -> str:
    return str(value) if value.height_bits() < 40 else repr(to_float(value))


def _read_certificates(arguments: Iterable[object]) -> list[Certificate]:
    given: list[Any] = [c for some in arguments for c in (some if isinstance(some, Iterable) else [some])]
    if not given:
        raise ModelError("assert_consistent was given no certificate. Give at least one.")
    for certificate in given:
        if not isinstance(certificate, Certificate):
            raise ModelError(f"assert_consistent takes Certificates, from certify or load, not {certificate!r:.80}.")
        if not certificate.proven:
            raise ModelError("A certificate is not proven, so it may be off by rounding. Leave out prove=False.")
    return given
