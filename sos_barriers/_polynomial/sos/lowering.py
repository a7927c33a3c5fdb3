"""A statement as a semidefinite program: one sparse matrix equation for each condition."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq
from scipy import sparse

from ..._errors import ModelError
from ..._kernel.deadline import heed
from ..._kernel.exact.numbers import binary_scale, from_float, to_float
from ..._kernel.exact.pieces import Piece
from ..._kernel.game.cases import Case
from ..._kernel.polynomial.proof import Proof
from ..._kernel.polynomial.templates.draft import Condition
from ..._kernel.polynomial.templates.forms import ONE, Form
from ..._kernel.polynomial.templates.statement import Statement
from ..._solvers.program import Floats, Indices, Program, block_diagonal, triangle
from .accuracy import shortfall, truncation
from .ansatz import Ansatz, Chebyshev, Given, cached_columns
from .bases import Bases
from .means import is_judged_by_mean, start_means, term_means
from .putinar import Layout, lay_out, relaxation_degree
from .symmetry import find_symmetries
from .ties import Ties, tie
from .window import axes_for

# With weights beyond this, no digit of a bound survives floating point.
_MAX_WEIGHT = 1e7
_STIFFEST = 2**12
# Beside the mean over the parameters, the bound for their worst value has this weight.
_WORST_SHARE = 0.1


@dataclass(frozen=True)
class Unknown:
    """`scale` times a scalar, or times a member of the ansatz. Its coefficients start at column `start`."""

    start: int
    scale: fmpq
    ansatz: Ansatz | None = None

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + (self.ansatz.count if self.ansatz else 1))


@dataclass(frozen=True, eq=False)
class Identity:
    """One condition's equations: (linear·y[columns] + constant) = layout.cone·x[grams] + layout.free·y[extras].

    The left side holds the coefficients of the condition's polynomial divided by `scale`.
    """

    condition: Condition
    layout: Layout
    scale: fmpq
    linear: sparse.coo_array
    constant: Floats
    columns: Indices
    grams: slice
    extras: slice


@dataclass(frozen=True, eq=False)
class Lowered:
    """The bound is `weights`·y + `offset`. `hopeless` says that floats cannot express it, so it is trivial.

    `slack` is about the most by which an identity falls short of its condition, through what is approximated.
    """

    statement: Statement
    unknowns: Mapping[str, Unknown]
    identities: tuple[Identity, ...]
    weights: Floats
    offset: float
    hopeless: bool
    slack: float
    ties: Ties | None = None

    def spread(self, proof: Proof) -> Proof:
        """A proof of the question, from one with a value for each of `statement`'s unknowns."""
        return self.ties.spread(proof) if self.ties else replace(proof, scopes=self.statement.scopes)

    @property
    def width(self) -> int:
        """The number of coefficients of the template's unknowns. Multipliers of equalities come after them."""
        return len(self.weights)

    @cached_property
    def mean(self) -> tuple[Floats, float]:
        """The weights on y, and the offset, of the bound's mean over the states from which a run goes on."""
        return self._averaged(term_means)

    def _averaged(self, means_of: Callable[..., Floats]) -> tuple[Floats, float]:
        statement, weights, offset = self.statement, np.zeros(self.width), 0.0
        if self.hopeless:
            return weights, float(statement.question.side == "upper")
        bases = Bases(statement)
        for term, coefficient in statement.pointwise[0].terms.items():
            if term == ONE:
                offset += to_float(coefficient)
                continue
            unknown = self.unknowns[term.name]
            ansatz, size = unknown.ansatz, to_float(coefficient * unknown.scale)
            means = means_of(statement, term, ansatz, bases.of(term.name).window) if ansatz else np.array([1, 0])
            weights[unknown.columns] += size * means[:-1]
            offset += size * means[-1]
        return weights, offset

    @cached_property
    def merit(self) -> tuple[Floats, float]:
        """The weights and the offset of what `certify` optimises: the bound, or with no initial set, its mean.

        With parameters and an initial set, it is mostly the mean over both, or bad values would hide good ones.
        """
        model = self.statement.question.model
        if self.hopeless or not is_judged_by_mean(model):
            return self.weights, self.offset
        # The bound keeps a small weight, or nothing would hold delta down.
        share, (weights, offset) = (
            (_WORST_SHARE, self._averaged(start_means)) if model.has_initial else (1e-3, self.mean)
        )
        return share * self.weights + (1 - share) * weights, share * self.offset + (1 - share) * offset

    @cached_property
    def program(self) -> Program:
        rows, columns, values = [], [], []
        top = 0
        for identity in self.identities:
            linear, free = identity.linear, identity.layout.free
            extra = np.nonzero(free)
            rows += [linear.row + top, extra[0] + top]
            columns += [identity.columns[linear.col], extra[1] + identity.extras.start]
            values += [-linear.data, free[extra]]
            top += len(identity.constant)
        shape = top, self.identities[-1].extras.stop
        cone = block_diagonal([identity.layout.cone for identity in self.identities])
        cost = np.zeros(shape[1])
        cost[: self.width] = -self.statement.question.sign * self.merit[0]
        program = Program(
            cone,
            sparse.csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), shape),
            np.concatenate([identity.constant for identity in self.identities]),
            np.zeros(cone.shape[1]),
            cost,
            np.array([m.size for identity in self.identities for m in identity.layout.squares]),
        )
        ansatzes = [unknown.ansatz for unknown in self.unknowns.values()]
        conditions = [(tuple(identity.condition.form.terms), identity.layout) for identity in self.identities]
        return replace(program, symmetries=find_symmetries(program, ansatzes, conditions))

    def with_margin(self, margin: float, everywhere: bool = False) -> tuple[Program, Floats]:
        """The program with Q ⪰ margin·I on unbounded pieces, or on all, and what to add to its x to get Q."""
        shift = np.zeros(self.program.cone.shape[1])
        if self.boxed and not everywhere:
            return self.program, shift
        for identity in self.identities:
            if identity.condition.piece and (everywhere or not identity.layout.boxed):
                shift[identity.grams] = margin * np.concatenate(
                    [np.zeros(0), *(triangle(m.size)[2] == 1 for m in identity.layout.squares)]
                )
        return replace(self.program, rhs=self.program.rhs - self.program.cone @ shift), shift

    @property
    def boxed(self) -> bool:
        return all(identity.layout.boxed for identity in self.identities)

    def bound_at(self, y: Floats) -> float:
        return float(self.weights @ y[: self.width] + self.offset)

    def merit_at(self, y: Floats) -> float:
        weights, offset = self.merit
        return float(weights @ y[: self.width] + offset)


def lower(statement: Statement, v: Given | None = None, *, alone: bool = True) -> Lowered:
    """Lowers a statement, with the user's own polynomial, if any, as its first unknown.

    Unless it is `alone`, other constraints may tell its groups apart, so those that are alike are not tied.
    """
    bases, ties = Bases(statement), None
    if alone and statement.scopes:
        ties = tie(statement, lambda name: bases.of(name) if name in bases.statement.scopes else None)
        statement = ties.small
    unknowns: dict[str, Unknown] = {}
    width = 0
    for name, scale in (*statement.polynomials.items(), *statement.scalars.items()):
        if name not in statement.polynomials:
            unknowns[name] = Unknown(width, scale)
        else:
            unknowns[name] = Unknown(width, fmpq(1), v) if v and not unknowns else Unknown(width, scale, bases.of(name))
        width = unknowns[name].columns.stop

    identities = []
    shapes: dict[object, tuple[Layout, float, sparse.coo_array, Floats]] = {}
    slack = 0.0
    anywhere = Piece(bases.of(next(iter(statement.polynomials))).window)
    grams, extras = slice(0, 0), slice(width, width)
    for condition in statement.conditions:
        weights, size = scaled_weights(condition.form, unknowns)
        names = list(dict.fromkeys(term.name for term in condition.form.terms if term != ONE))
        # Time steps differ only in the names of their unknowns, so they share one shape.
        parts = tuple(
            tuple(
                (bases.placed(unknowns[name].ansatz, t, condition), t.steps, w)
                for t, w in weights.items()
                if t.name == name
            )
            for name in names
        )
        default = bases.typical(condition)
        is_rate = condition.case is not None and not statement.question.may_grow
        key = condition.piece or anywhere, condition.case, parts, weights.get(ONE, 0.0), default, is_rate
        if key not in shapes:
            shapes[key] = _equations(*key)
            slack = max(slack, shortfall(default, condition.case) if condition.case else 0)
        layout, norm, linear, constant = shapes[key]
        columns = np.concatenate([np.zeros(0, np.intp), *(np.r_[unknowns[name].columns] for name in names)])
        grams = slice(grams.stop, grams.stop + layout.offsets[-1])
        extras = slice(extras.stop, extras.stop + layout.free.shape[1])
        identities.append(
            Identity(condition, layout, size * from_float(norm), linear, constant, columns, grams, extras)
        )

    objective = np.zeros(width)
    for term, coefficient in statement.bound.terms.items():
        if term != ONE:
            objective[unknowns[term.name].start] = to_float(coefficient * unknowns[term.name].scale)
    offset = to_float(statement.bound.terms.get(ONE, fmpq(0)))
    largest = max(np.abs(objective).max(), abs(offset)) / min(max(statement.question.horizon, 1), 10**18)
    hopeless = bool(max(largest, abs(objective[unknowns["delta"].start])) > _MAX_WEIGHT)
    if hopeless:
        objective, offset = np.zeros(width), to_float(statement.question.free_bound)
    return Lowered(statement, unknowns, tuple(identities), objective, offset, hopeless, slack, ties)


def scaled_weights(form: Form, unknowns: Mapping[str, Unknown]) -> tuple[dict, fmpq]:
    """The form's coefficients on the solver's variables, divided by a power of two that makes them about 1."""
    exact = {term: c if term == ONE else c * unknowns[term.name].scale for term, c in form.terms.items()}
    size = max(map(binary_scale, exact.values()), default=fmpq(1))
    return {term: to_float(c / size) for term, c in exact.items()}, size


def _equations(
    piece: Piece,
    case: Case | None,
    parts: tuple[tuple[tuple[Ansatz | None, int, float], ...], ...],
    constant: float,
    default: Chebyshev,
    is_rate: bool,
) -> tuple[Layout, float, sparse.coo_array, Floats]:
    """The layout of a condition, the norm of its left side, and that side's linear and constant parts."""
    heed()
    degrees = [case.raised(a.degree, steps) if case else a.degree for uses in parts for a, steps, _ in uses if a]
    degree = relaxation_degree(piece, max(degrees, default=0))
    axes, exact_degree = axes_for(piece, default.window, degree), degree
    if case and case.is_curved:
        degree = max(degree, truncation(default, case)[0])
    unit = np.eye(math.comb(len(axes) + degree, degree), 1)
    blocks, fixed = [], constant * unit
    for uses in parts:
        summands = [
            w * _rows(cached_columns(ansatz, axes, case if k else None, k, exact_degree), len(unit))
            if ansatz
            else w * unit
            for ansatz, k, w in uses
        ]
        block = np.sum(summands, axis=0)
        if len(summands) > 1:
            # What is left of an exact cancellation must not count towards the degree.
            block[np.abs(block) < 1e-14 * np.abs(summands).sum(axis=0)] = 0
        if isinstance(uses[0][0], Given):
            block, fixed = block[:, :-1], fixed + block[:, -1:]
        blocks.append(block)
    left = np.hstack([*blocks, fixed])
    if not np.isfinite(left).all():
        raise ModelError("The conditions overflow floating point. Lower the degree, or shrink the sets.")
    # A user's coefficients have no natural size, so they say nothing about the size of the condition.
    largest = 1.0 if any(isinstance(uses[0][0], Given) for uses in parts) else np.abs(left).max()
    norm = 2.0 ** round(math.log2(largest)) if largest > 4 else 1.0
    if is_rate and not any(isinstance(uses[0][0], Given) for uses in parts):
        norm = _rate_norm(blocks, [uses[0][0] for uses in parts]) or norm
    left /= norm
    if all(axis.boxed for axis in axes):
        left[np.abs(left) < (1e-12 if case and case.is_curved else 1e-17) * np.abs(left).max(axis=0)] = 0
    layout = lay_out(piece, axes, degree, left.any(axis=1).tobytes())
    return layout, norm, sparse.coo_array(left[layout.rows, :-1]), left[layout.rows, -1]


def _rate_norm(blocks: list[Floats], ansatzes: list[Ansatz | None]) -> float:
    """The size of a rate of change, or of the change in a small step. It may be 0.

    It is what adding constants to the unknowns does, so that an error in the identity costs the bound about as much.
    The largest coefficient would not serve: a high degree or a stiff system has huge ones. Quadratics set a floor.
    """

    def up_to(degree: int) -> float:
        pairs = zip(blocks, ansatzes, strict=True)
        lows = (block[:, a.powers.sum(axis=1) <= degree] if isinstance(a, Chebyshev) else block for block, a in pairs)
        return float(max(np.abs(low).max(initial=0) for low in lows))

    size = max(up_to(0), up_to(2) / _STIFFEST) if up_to(0) else up_to(2)
    return 2.0 ** round(math.log2(size)) if size else 0.0


def _rows(columns: sparse.csr_array, height: int) -> Floats:
    """The coefficients up to a degree, which come first. There may be more of them, or fewer."""
    if columns.shape[0] == height:
        return columns.toarray()
    return np.pad(columns[:height].toarray(), [(0, max(height - columns.shape[0], 0)), (0, 0)])
