"""A program on a face of its cone: each sum of squares draws on fewer polynomials, and the unknowns follow exactly.

Where the conditions force a Gram matrix to be singular, no margin is to be had and rounding leaves the cone. On the
right face the smaller matrices are definite again. A wrong face costs tightness, never truth.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy.linalg
from flint import fmpq
from scipy import sparse

from ..._kernel.exact.polynomials import Poly, rescaled, ring
from ..._kernel.game.cases import Case, expect_ahead
from ..._kernel.polynomial.templates.forms import ONE
from ..._solvers.program import Floats, Indices, Program, pack, triangle, unpack
from .ansatz import Ansatz
from .lowering import Identity, Lowered
from .putinar import Layout, Multiplier
from .subspaces import CONSTANT, AffineSpace, Equation, PolynomialSpace, cancelling

# For each sum of squares of an identity, the combinations of its basis that it keeps.
Choice = Sequence[AffineSpace]

_DEPENDENT = 1e-11


@dataclass(frozen=True, eq=False)
class NarrowMultiplier(Multiplier):
    """A sum of squares of combinations of `members`."""

    members: tuple[Poly, ...] = ()

    @property
    def size(self) -> int:
        return len(self.members)

    @cached_property
    def basis(self) -> list[Poly]:
        return list(self.members)


@dataclass(frozen=True, eq=False)
class NarrowLayout(Layout):
    """A layout whose identity must hold exactly, and whose right side reaches only the members of `span`.

    For those, the equations in `rows` imply the rest. Each of `pairs` names a multiplier and two polynomials of
    its basis, or one for an equality. Their products are a well-conditioned basis of the span.
    """

    pairs: tuple[tuple[int, int, int], ...] = ()

    @cached_property
    def span(self) -> PolynomialSpace:
        multipliers = (*self.squares, *self.equalities)
        factors = [rescaled(m.factor, self.frame) for m in multipliers]
        return PolynomialSpace(
            [
                factors[k] * multipliers[k].basis[i] * (multipliers[k].basis[j] if k < len(self.squares) else 1)
                for k, i, j in self.pairs
            ]
        )

    @property
    def is_pinned(self) -> bool:
        """Whether adding a constant to the left side would put it out of reach."""
        return bool(self.span.remainder(ring(len(self.axes)).constant(1)))


@dataclass(frozen=True, eq=False)
class ConeFace:
    """A lowered statement, and the subspace that its unknowns' coefficients are confined to.

    `faithful` says that the face is believed to hold every solution of the whole program.
    """

    lowered: Lowered
    subspace: AffineSpace
    faithful: bool = True

    @staticmethod
    def whole(lowered: Lowered) -> ConeFace:
        return ConeFace(lowered, AffineSpace(lowered.width))

    def narrowed(self, choices: Mapping[int, Choice], sure: bool = True) -> ConeFace:
        """The face with these choices for the identities of these numbers."""
        identities: list[Identity] = []
        needed: list[Equation] = []
        grams = slice(0, 0)
        for number, identity in enumerate(self.lowered.identities):
            if number in choices:
                layout, kept = _narrow(identity.layout, tuple(choices[number]))
                linear = sparse.coo_array(identity.linear.tocsr()[kept])
                identity = dataclasses.replace(identity, layout=layout, linear=linear, constant=identity.constant[kept])
                needed += _within_reach(identity, self.lowered)
            grams = slice(grams.stop, grams.stop + identity.layout.offsets[-1])
            identities.append(dataclasses.replace(identity, grams=grams))
        lowered = dataclasses.replace(self.lowered, identities=tuple(identities))
        return ConeFace(lowered, self.subspace.meet(needed), self.faithful and sure)

    def confined(self, program: Program) -> Program:
        """A program whose first free variables are the unknowns' coefficients, with only the subspace's free ones."""
        subspace = self.subspace
        if not subspace.solved:
            return program
        others = sparse.eye_array(program.free.shape[1] - subspace.width)
        change = sparse.csr_array(sparse.block_diag([subspace.matrix, others]))
        free = sparse.csr_array(program.free @ change)
        # What is left of an exact cancellation would be scaled up and taken for a variable's effect.
        free = sparse.csr_array(free.multiply(abs(free) > 1e-14 * (abs(program.free) @ abs(change))))
        free.eliminate_zeros()
        rhs = program.rhs - program.free[:, : subspace.width] @ subspace.origin
        return dataclasses.replace(program, free=free, rhs=rhs, free_cost=change.T @ program.free_cost)

    def restored(self, y: Floats) -> Floats:
        """The free variables of a program, given those of the confined one."""
        subspace, count = self.subspace, len(self.subspace.free)
        return np.concatenate([subspace.origin + subspace.matrix @ y[:count], y[count:]]) if subspace.solved else y


@lru_cache(maxsize=256)
def unchanged(layout: Layout) -> Choice:
    """The choice that drops nothing. Narrowing by it asks for an exact identity, and for what that implies."""
    return tuple(AffineSpace(m.size) for m in layout.squares)


@lru_cache(maxsize=256)
def _narrow(layout: Layout, choice: tuple[AffineSpace, ...]) -> tuple[NarrowLayout, Indices]:
    """The narrower layout, and which of the equations it keeps."""
    squares: list[Multiplier] = []
    blocks: list[Floats] = [np.zeros((len(layout.rows), 0))]
    pairs = []
    for m, subspace, start, stop in zip(layout.squares, choice, layout.offsets, layout.offsets[1:], strict=False):
        if subspace.free:
            change = subspace.matrix.toarray()
            blocks.append(pack(change.T @ unpack(layout.cone[:, start:stop].toarray()) @ change))
            left, right, _ = triangle(len(subspace.free))
            pairs += [(len(squares), i, j) for i, j in zip(left.tolist(), right.tolist(), strict=True)]
            squares.append(NarrowMultiplier(**_fields(m, Multiplier), members=tuple(subspace.combine(m.basis))))
    pairs += [(k, i, i) for k, m in enumerate(layout.equalities, len(squares)) for i in range(m.size)]
    cone = np.hstack(blocks)
    cone[np.abs(cone) < 1e-15 * np.abs(cone).max(axis=0, initial=0)] = 0
    columns, kept = _independent_part(np.hstack([cone, layout.free]))
    changes = {"rows": layout.rows[kept], "cone": sparse.csr_array(cone[kept]), "free": layout.free[kept]}
    parts: dict[str, Any] = _fields(layout, Layout) | changes | {"squares": tuple(squares), "boxed": False}
    return NarrowLayout(**parts, pairs=tuple(pairs[k] for k in columns)), kept


def _fields(value: object, kind: type) -> dict[str, Any]:
    return {f.name: getattr(value, f.name) for f in dataclasses.fields(kind) if f.init}


def _independent_part(matrix: Floats) -> tuple[Indices, Indices]:
    """The columns and the rows of a well-conditioned square part that has the matrix's rank."""
    if not matrix.any():
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    q, r, columns = scipy.linalg.qr(matrix, mode="economic", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(r)) > _DEPENDENT * abs(r[0, 0]))
    rows = scipy.linalg.qr(q[:, :rank].T, mode="r", pivoting=True)[1]
    return columns[:rank], np.sort(rows[:rank]).astype(np.intp)


def _within_reach(identity: Identity, lowered: Lowered) -> list[Equation]:
    """The equations on the unknowns under which the condition's polynomial is in its layout's span."""
    layout, condition = identity.layout, identity.condition
    assert isinstance(layout, NarrowLayout)
    unit = layout.span.remainder(ring(len(layout.axes)).constant(1))
    columns: dict[int, Poly] = {}
    for term, coefficient in condition.form.terms.items():
        unknown = None if term == ONE else lowered.unknowns[term.name]
        if unknown and unknown.ansatz:
            images = _remainders(layout, unknown.ansatz, condition.case if term.steps else None, term.steps)
            places = [*range(unknown.start, unknown.columns.stop), CONSTANT]
        else:
            images, places = [unit], [unknown.start if unknown else CONSTANT]
        weight = coefficient * (unknown.scale if unknown else fmpq(1))
        for place, image in zip(places, images, strict=False):
            columns[place] = columns.get(place, 0) + weight * image
    places = [place for place, image in columns.items() if image]
    return [{places[k]: c for k, c in row.items()} for row in cancelling([columns[place] for place in places])]


@lru_cache(maxsize=256)
def _remainders(layout: NarrowLayout, ansatz: Ansatz, case: Case | None, steps: int) -> list[Poly]:
    return [layout.span.remainder(p) for p in _local_images(layout.frame, ansatz, case, steps)]


@lru_cache(maxsize=64)
def _local_images(frame: tuple[tuple[fmpq, fmpq], ...], ansatz: Ansatz, case: Case | None, steps: int) -> list[Poly]:
    """Each member's expectation in the frame's coordinates, and last that of a fixed part."""
    polys = [*ansatz.basis, ansatz.fixed]
    if case:
        polys = [expect_ahead(ansatz.game, case, p, steps)[0] for p in polys]
    return [rescaled(p.project_to_context(ring(len(frame))), frame) for p in polys]
