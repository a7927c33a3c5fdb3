"""A guess at what one solve and its proof take, at any degree, without building the program."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace

from .._kernel.game.groups import grouped
from .._kernel.polynomial.templates.draft import Condition
from .._kernel.polynomial.templates.question import Question
from .._kernel.polynomial.templates.statement import MAX_SIZE, Statement, extrapolate

# A solve stores about 60 bytes for each entry of its identities' matrices. This many keep it well within 4 GB.
_MAX_ENTRIES = 4e7


@dataclass(frozen=True, eq=False)
class Workload:
    """`sample` has one condition of each kind, and the whole statement has `counts` of each.

    Groups that are alike are solved once, so only a share of the conditions is `solved`. All are checked.
    """

    sample: Statement
    counts: tuple[float, ...]
    solved: float

    def seconds(self, degree: int) -> float:
        """From a fit to our benchmarks, and used as a ratio. It is infinite for a program that is too large."""
        sample = replace(self.sample, question=replace(self.sample.question, degree=degree))
        kinds = list(zip(self.counts, sample.heights, strict=True))
        if sample.size > MAX_SIZE or self.solved * sum(count * m**2 for count, m in kinds) > _MAX_ENTRIES:
            return math.inf
        solving = sum(count * (2e-3 + 1.2e-5 * m**2 + 5e-10 * m**3.5) for count, m in kinds)
        return 0.02 + self.solved * solving + sum(count * (1e-3 + 1.5e-5 * m) for count, m in kinds)


def workload_of(question: Question) -> Workload:
    """For a long horizon, the counts are continued from two short ones."""
    seen: list[Statement] = []
    samples: dict[Hashable, Condition] = {}
    tallies: list[Counter[Hashable]] = []

    def tally(statement: Statement) -> float:
        kinds = [(c, (c.piece, c.case, max((t.steps for t in c.form.terms), default=0))) for c in statement.conditions]
        samples.update({kind: condition for condition, kind in kinds if condition.piece})
        tallies.append(Counter(kind for _, kind in kinds))
        seen.append(statement)
        return 0

    extrapolate(question, tally)
    first, last, more = tallies[0], tallies[-1], question.horizon - 4 if len(tallies) > 1 else 0
    counts = tuple(last[kind] + max(last[kind] - first[kind], 0) * more for kind in samples)
    groups = grouped(question.game, question.groups).groups if question.groups else ()
    solved = len({group.local for group in groups}) / len(groups) if groups else 1
    sample = replace(seen[-1], polynomials={**seen[0].polynomials, **seen[-1].polynomials})
    return Workload(replace(sample, conditions=tuple(samples.values())), counts, solved)
