"""An assertion that holds proven bounds against each other, and against the exact value where there is one."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from flint import fmpq

from .._errors import ModelError
from .._estimates.candidates import candidate_starts
from .._estimates.enumeration import exact_bracket
from .._estimates.ltl_semantics import undecided
from .._estimates.random_starts import few_outcomes
from .._estimates.rationals import Point, describe_state
from .._estimates.simulation import describe_start, named_start
from .._estimates.states import states_in
from .._kernel.exact.intervals import Interval
from .._kernel.exact.numbers import from_float, positive_integer, to_float
from .._kernel.exact.sets import Set
from .._kernel.game.game import game_of
from .._kernel.model.model import Model
from .._kernel.model.random_start import RandomStart
from .._model.specs import Specification, exact_model, read_place
from .._results.certificate import Certificate

# The steps of single runs that the values of a random start share.
_EFFORT = 16_000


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
    ones. Nothing is sampled, so any excess is seen, and there is no false alarm. Bounds from one random start are
    compared too, and held against its exact average if it has few values.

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
        if list(map(str, exact_model(other).dynamics.states)) != list(map(str, model.dynamics.states)):
            raise ModelError("A certificate has other states than meant has. Give the same ones, in the same order.")
    trees = dict.fromkeys([*(game_of(exact_model(c.spec)).initial for c in given), running_states(model)])
    found = (state.point for tree in trees for state in states_in(tree, model.dynamics.count, limit=limit, seed=seed))
    for point in dict.fromkeys(found):
        claims = [(c.side, _claim(c, bound)) for c in given for bound in _bounds_from(c, point)]
        _compare(f"the state {describe_state(named_start(model, point, None))}", exact_bracket(spec, point), claims)
    for certificate in given:
        if (own := exact_model(certificate.spec)).start:
            _compare_averages(spec, own, given, limit)


def _compare_averages(spec: Specification, model: Model, given: list[Certificate], limit: int) -> None:
    """From the model's random start, for some values of the parameters that it leaves open."""
    __tracebackhide__ = True
    assert model.start
    try:
        points = [state.point for state in candidate_starts(model)[:limit]]
    except ModelError:  # The start is known only by its moments, and any states will do to carry the parameters.
        points = [state.point for state in states_in(model.initial, model.dynamics.count, limit=limit)]
    for point in points:
        outcomes = few_outcomes(point, model.start) if all(s.distribution.exact for s in model.start.sources) else {}
        brackets = [(exact_bracket(spec, x, _EFFORT // len(outcomes)), mass) for x, mass in outcomes.items()]
        lo, hi = (sum((ends[k] * mass for ends, mass in brackets), fmpq(k * (not brackets))) for k in (0, 1))
        claims = [(c.side, _claim(c, c.bound)) for c in given if _covers(exact_model(c.spec), model.start, point)]
        _compare(describe_start(named_start(model, point, model.start), model.start, searched=False), (lo, hi), claims)


def _covers(model: Model, start: RandomStart, point: Point) -> bool:
    """Whether the model has this random start, where the other parameters are as in the point."""
    if not model.start:
        return False
    own = dict(zip(model.start.indices, model.start.sources, strict=True))
    shared = all(own.pop(states, None) == source for states, source in zip(start.indices, start.sources, strict=True))
    return shared and all(
        s.distribution.support() == (tuple(Interval(point[k], point[k]) for k in states),) for states, s in own.items()
    )


def _compare(start: str, exact: tuple[fmpq, fmpq], claims: list[tuple[str, _Claim]]) -> None:
    """Each claim comes after its side, and `exact` is the bracket from following every run."""
    __tracebackhide__ = True
    (lo, hi), exactly = exact, "exactly" if exact[0] == exact[1] else None
    at_least = [_Claim(lo, f"following every run gives {exactly or 'at least'} {_fraction(lo)}")]
    at_most = [_Claim(hi, f"following every run gives {exactly or 'at most'} {_fraction(hi)}")]
    for side, claim in claims:
        (at_least if side == "lower" else at_most).append(claim)
    lower, upper = max(at_least, key=lambda claim: claim.value), min(at_most, key=lambda claim: claim.value)
    if lower.value > upper.value:
        raise AssertionError(f"From {start}, {lower.words}, but {upper.words}.")


def running_states(model: Model) -> Set:
    """Where a run goes on at time 0, with each parameter and mode within its limits."""
    return game_of(model).reachable(undecided(model))


def speaks_for(certificate: Certificate, point: Point) -> bool:
    """Whether the state is one of those from which `bound` is said to hold."""
    model = exact_model(certificate.spec)
    return not model.start and bool(read_place(point, model, "A state").is_in(game_of(model).initial))


def _bounds_from(certificate: Certificate, point: Point) -> list[float]:
    return [certificate.bound] * speaks_for(certificate, point) + [certificate.bound_at(point)]


def _claim(certificate: Certificate, bound: float) -> _Claim:
    direction = "at least" if certificate.side == "lower" else "at most"
    return _Claim(from_float(bound), f"a certificate ({certificate._method()}) says {direction} {bound!r}")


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
