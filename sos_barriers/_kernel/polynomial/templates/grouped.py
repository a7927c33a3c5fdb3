"""A template whose polynomials are sums, v = Σ v_g, of one for each group of states.

Each of the template's conditions is replaced by small ones that imply it, so its theorem holds as it stands. Write the
condition as σ + Σ φ_g ≥ 0, where σ holds the scalars and φ_g is the rest of the form in the polynomials of group g.

- On a product of sets, ask that σ/n + φ_g + Σ ±λ ≥ 0 for each of the n groups. Each coupling multiplier λ is unknown,
  and enters two groups with opposite signs, so it cancels in the sum. Group g shares a number with the next group, and
  a polynomial with each group that owns a state which φ_g names.
- Outside the safe set, some group is outside its own. Ask that each φ_g ≥ 0, and that there σ + φ_g ≥ 0.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from flint import fmpq

from ...._errors import ModelError
from ...exact.pieces import Region
from ...game.cases import cases_on
from ...game.groups import GroupedPieces, grouped
from ...game.regions import LocatedPiece
from ...game.start_cases import start_cases
from .draft import Condition, Draft
from .forms import Form, FormTerm
from .question import Question

_MARK = " in group "
# How the name of a coupling multiplier begins. Files hold these names.
_MULTIPLIER = "gift "


def template_name(name: str) -> str | None:
    """The template's polynomial of which this one is a part, or None for a coupling multiplier."""
    return name.rpartition(_MARK)[0] or None


def without_groups(name: str) -> str:
    """What the name of an unknown or a condition has in common with its counterparts in other groups."""
    return re.sub(r" (group|from|to) \d+", "", name)


class GroupedDraft(Draft):
    def __init__(self, question: Question, horizon: float, limit: float) -> None:
        super().__init__(question, horizon, limit)
        self._split = grouped(question.game, question.groups)
        self._multipliers: dict[str, tuple[fmpq, tuple[int, ...]]] = {}
        self._rounds = 0

    def _clashes(self, name: str) -> bool:
        return _MARK in name or name.startswith(_MULTIPLIER)

    def _unknowns(self) -> tuple[dict[str, fmpq], dict[str, tuple[int, ...]]]:
        groups = enumerate(self._split.groups)
        found = {
            f"{name}{_MARK}{g}": (size, group.states) for g, group in groups for name, size in self._polynomials.items()
        }
        found |= self._multipliers
        return {name: scale for name, (scale, _) in found.items()}, {name: own for name, (_, own) in found.items()}

    def _in_location(self, form: Form, location: int) -> Form:
        count, terms = self._question.game.dynamics.count, dict(self._scalar_part(form).terms)
        for g, group in enumerate(self._split.groups):
            terms.update(self._part(form, g, group.states, count).terms)
        return Form(terms)

    def _scalar_part(self, form: Form) -> Form:
        return Form({term: c for term, c in form.terms.items() if term.name not in self._polynomials})

    def _part(self, form: Form, g: int, places: Sequence[int], among: int) -> Form:
        """φ_g, where the group's states have these places among a condition's."""
        terms = ((term, c) for term, c in form.terms.items() if term.name in self._polynomials)
        return Form({FormTerm(f"{t.name}{_MARK}{g}", t.steps, tuple(places), among): c for t, c in terms})

    def _conditions_on(self, site: LocatedPiece, form: Form, name: str) -> list[Condition]:
        assert isinstance(site, GroupedPieces)
        steps = max((term.steps for term in form.terms), default=0)
        if steps > 1 or (steps and not site.running):
            raise ModelError(f"With groups, the template's {name!r} may have expect only once, and only on t.running.")
        if not any(term.name in self._polynomials for term in form.terms):
            return [Condition(name, form)]
        if site.beyond is None:
            return list(self._on_a_product(site, form, name, bool(steps)))
        conditions = []
        for g, group in enumerate(self._split.groups):
            part = self._part(form, g, range(len(group.states)), len(group.states))
            conditions += _on(site.within[g], part, f"{name}, sign in group {g}", group.states)
            conditions += _on(site.beyond[g], part + self._scalar_part(form), f"{name}, group {g}", group.states)
        return conditions

    def _conditions_at_start(self, form: Form, name: str) -> list[Condition]:
        """The average of a sum is the sum of the averages, however the groups' starts depend on each other."""
        groups, conditions = self._split.groups, []
        own = [self._part(form, g, range(len(group.states)), len(group.states)) for g, group in enumerate(groups)]
        for g, (group, terms) in enumerate(zip(groups, self._shared_out(form, own), strict=True)):
            for k, case in enumerate(start_cases(self._question.game, group.states), 1):
                conditions.append(
                    Condition(f"{name}, group {g}, case {k}", Form(terms), case.piece, case, group.states)
                )
        return conditions

    def _size(self, form: Form) -> fmpq:
        return max(abs(c) * self._polynomials.get(term.name, 0) for term, c in form.terms.items())

    def _shared_out(self, form: Form, parts: Sequence[Form]) -> list[dict[FormTerm, fmpq]]:
        """σ/n + φ_g for each group, with the number that it passes to the next group and that it gets from the last."""
        self._rounds += 1
        share, size = self._scalar_part(form) / len(parts), self._size(form)
        forms = [(share + part).terms for part in parts]
        for g in range(len(parts)) if len(parts) > 1 else ():
            multiplier = FormTerm(f"{_MULTIPLIER}{self._rounds} from {g}")
            self._scalars[multiplier.name] = size
            forms[g][multiplier], forms[(g + 1) % len(parts)][multiplier] = fmpq(-1), fmpq(1)
        return forms

    def _on_a_product(self, site: GroupedPieces, form: Form, name: str, ahead: bool) -> Iterator[Condition]:
        groups, owners = self._split.groups, self._split.owners
        scopes, size = [group.reads if ahead else group.states for group in groups], self._size(form)
        own = [self._part(form, g, range(len(group.states)), len(scopes[g])) for g, group in enumerate(groups)]
        forms = self._shared_out(form, own)
        for g, scope in enumerate(scopes if len(groups) > 1 else ()):
            for h in dict.fromkeys(owners[index] for index in scope if owners.get(index, g) != g):
                shared, label = (
                    tuple(index for index in groups[h].states if index in scope),
                    f"{_MULTIPLIER}{self._rounds} from {g} to {h}",
                )
                self._multipliers[label] = size, shared
                for side, sign in (g, -1), (h, 1):
                    forms[side][FormTerm(label, 0, tuple(map(scopes[side].index, shared)), len(scopes[side]))] = fmpq(
                        sign
                    )
        for g, group in enumerate(groups):
            label, game = f"{name}, group {g}", group.local.ahead
            if not ahead:
                yield from _on(site.within[g], Form(forms[g]), label, group.states)
                continue
            for k, case in enumerate((case for piece in game.running_pieces for case in cases_on(game, piece)), 1):
                yield Condition(f"{label}, case {k}", Form(forms[g]), case.piece, case, group.reads)


def _on(region: Region, form: Form, name: str, states: tuple[int, ...]) -> list[Condition]:
    return [Condition(f"{name}, piece {k}", form, piece, None, states) for k, piece in enumerate(region, 1)]
