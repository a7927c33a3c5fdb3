"""One inequality as an exact atom and back, with its irrational constants enclosed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp
from flint import fmpq

from .._errors import ModelError
from .._kernel.exact.balls import round_up
from .._kernel.exact.intervals import Interval
from .._kernel.exact.polynomials import Poly, Powers, from_terms, terms_of
from .._kernel.exact.ranges import enclosure
from .._kernel.exact.sets import Atom, Relation
from .constants import Enclosed, constant_to_sympy, enclose
from .expressions import read_polynomial, to_sympy
from .numbers import exact


@dataclass(frozen=True, eq=False, kw_only=True)
class WrittenAtom(Atom):
    """A rounded atom. `form` is its true polynomial over the leading coefficient, which no file keeps."""

    form: sp.Expr


def form_of(atom: Atom) -> sp.Expr | None:
    return atom.form if isinstance(atom, WrittenAtom) else None


def form_symbols(count: int) -> list[sp.Symbol]:
    """The variables of `WrittenAtom.form`."""
    return [sp.Symbol(f"x{k}") for k in range(count)]


def read_atom(expr: sp.Expr, relation: Relation, states: Sequence[sp.Symbol], what: str, notes: list[str]) -> Atom:
    """The set `expr relation 0`, for a polynomial in the states."""
    constants, count = list(dict.fromkeys(_irrationals(expr))), len(states)
    poly = read_polynomial(expr, [*states, *constants] if constants else states, what)
    if not constants:
        return Atom(poly, relation)
    label, noted = f"A constant in {what[0].lower()}{what[1:]}", list[str]()
    box = tuple(enclose(constant, label, noted) for constant in constants)
    parts: dict[Powers, dict[Powers, fmpq]] = {}
    for powers, coefficient in terms_of(poly).items():
        parts.setdefault(powers[:count], {})[powers[count:]] = coefficient
    written, ranges = {}, {}
    for powers in sorted(parts, key=lambda powers: (sum(powers), powers), reverse=True):
        part = from_terms(len(constants), parts[powers])
        value = to_sympy(part, constants)
        span = enclosure(part, box) if value.has(Enclosed) else enclose(value, label, [])
        if span.lo or span.hi:
            written[powers], ranges[powers] = value, span
    if not written:
        return Atom(from_terms(count, {}), relation)
    lead = next(iter(written))
    monic = {
        powers: sp.expand(value / written[lead]) if powers != lead else sp.S.One for powers, value in written.items()
    }
    if not expr.has(Enclosed) and all(value.is_Rational for powers, value in monic.items() if any(powers)):
        # With a common irrational factor divided out, the set keeps its exact direction.
        sign = 1 if ranges[lead].lo > 0 else -1
        ranges = {powers: enclose(sign * value, label, []) for powers, value in monic.items()}
    middle = from_terms(count, {powers: span.centre for powers, span in ranges.items()})
    error = from_terms(count, {powers: round_up(span.radius) for powers, span in ranges.items()})
    if not error:
        return Atom(middle, relation)
    notes += [note for note in noted if note not in notes]
    if ranges[lead].lo <= 0 <= ranges[lead].hi:
        return Atom(middle, relation, error)
    form = sp.Add(*(value * _monomial(form_symbols(count), powers) for powers, value in monic.items()))
    if form.has(Enclosed):
        return Atom(middle, relation, error, str(form))
    return WrittenAtom(middle, relation, error, str(form), form=form)


def _irrationals(expr: sp.Expr) -> list[sp.Expr]:
    if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and expr.exp >= 0):
        return [constant for part in expr.args for constant in _irrationals(part)]
    return [expr] if expr.is_number and not expr.is_Rational else []


def _monomial(symbols: Sequence[sp.Expr], powers: Powers) -> sp.Expr:
    return sp.Mul(*(x**k for x, k in zip(symbols, powers, strict=True)))


def atom_to_sympy(atom: Atom, symbols: Sequence[sp.Expr]) -> sp.Rel:
    """An inequality that `read_atom` reads as this atom, or as one with slightly wider errors."""
    if atom.error is None:
        return sp.Rel(to_sympy(atom.poly, symbols), 0, atom.relation)
    if isinstance(atom, WrittenAtom):
        side = atom.form.xreplace(dict(zip(form_symbols(len(symbols)), symbols, strict=True)))
    else:
        side = _with_enclosures(atom.poly if _is_upright(atom.poly) else -atom.poly, atom.error, symbols)
    return sp.Rel(side if _is_upright(atom.poly) else -side, 0, atom.relation)


def _is_upright(poly: Poly) -> bool:
    return not poly or bool(poly.leading_coefficient() > 0)


def _with_enclosures(poly: Poly, error: Poly, symbols: Sequence[sp.Expr]) -> sp.Expr:
    spans = {p: Interval(poly[p] - error[p], poly[p] + error[p]) for p in {*terms_of(poly), *terms_of(error)}}
    return sp.Add(*(constant_to_sympy(span) * _monomial(symbols, powers) for powers, span in spans.items()))


def holds_at(atom: Atom, state: Sequence[sp.Expr]) -> bool | None:
    """Whether the atom holds at a state whose components may be irrational. None if SymPy cannot tell."""
    if atom.error is None:
        value = to_sympy(atom.poly, state)
    elif isinstance(atom, WrittenAtom):
        value = atom.form.xreplace(dict(zip(form_symbols(len(state)), state, strict=True)))
        value = value if _is_upright(atom.poly) else -value
    else:
        return None
    try:
        # Its error is relative, so it has the true sign.
        number = exact(value, "A value")
    except ModelError:
        return None
    return bool({">=": number >= 0, ">": number > 0, "==": number == 0}[atom.relation])
