"""The table of templates."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from flint import fmpq

from ...._errors import ModelError, UnknownTemplate, unknown_name
from ...checked import SIDES
from ...game.game import game_of
from ...model.differential import no_step
from ...model.model import Model
from .forms import Form

Theorem = TypeVar("Theorem", bound=Callable[..., Form])

_PUBLIC_NAMES = {"safety": "Safety", "reach-avoid": "ReachAvoid", "temporal": "Temporal"}


@dataclass(frozen=True)
class Template:
    """A theorem that turns conditions on a barrier into a bound, for these kinds of model and these sides."""

    name: str
    theorem: Callable[..., Form]
    kinds: tuple[str, ...]
    sides: tuple[str, ...]
    for_ever: Callable[..., Form] | None = None
    is_continuous: bool = False

    def theorem_for(self, horizon: float) -> Callable[..., Form]:
        if horizon < math.inf:
            return self.theorem
        if self.for_ever is None:
            # In discrete time, a finite number of steps serves the other side.
            task = "gives this bound" if self.is_continuous else "bounds an event from above"
            raise ModelError(
                f"The template {self.name!r} has no theorem that {task} for ever. "
                "Use the default template, or a finite horizon."
            )
        return self.for_ever

    @property
    def built_in(self) -> bool:
        return str(getattr(self.theorem, "__module__", "")).startswith(f"{__package__}.")

    @property
    def parameters(self) -> Mapping[str, inspect.Parameter]:
        """The theorem's options, which are its parameters after the draft."""
        return dict(list(inspect.signature(self.theorem).parameters.items())[1:])

    def fits(self, model: Model, side: str) -> bool:
        return model.kind in self.kinds and side in self.sides

    def check_options(self, options: Mapping[str, fmpq]) -> None:
        """Raises a `ModelError` unless these are the theorem's options, each with a value that it may have."""
        for name in sorted(set(options) - set(self.parameters)):
            raise ModelError(f"Unknown option {name!r:.60}: the template {self.name!r} has no {name:.60}.")
        needed = {name for name, parameter in self.parameters.items() if parameter.default is not None}
        for name in sorted(needed - set(options)):
            raise ModelError(f"An option of the template {self.name!r} is missing: {name}.")
        if options.get("alpha", 1) <= 0:
            raise ModelError(f"alpha must be above 0, not {options['alpha']}.")


_TEMPLATES: dict[str, Template] = {}
# What the built-in ones become for an SDE. A user's template says which time it is for by what it asks of the draft.
_CONTINUOUS: dict[str, Template] = {}


def register(
    name: str, *, kinds: Iterable[str], sides: Iterable[str] = SIDES, continuous: bool = False
) -> Callable[[Theorem], Theorem]:
    """A decorator that enters a theorem in the table."""

    def enter(theorem: Theorem) -> Theorem:
        table = _CONTINUOUS if continuous else _TEMPLATES
        table[name] = Template(name, theorem, tuple(kinds), tuple(sides), is_continuous=continuous)
        return theorem

    return enter


def is_built_in(name: str) -> bool:
    return name in _TEMPLATES and _TEMPLATES[name].built_in


def register_for_ever(*names: str, continuous: bool = False) -> Callable[[Theorem], Theorem]:
    """A decorator for what these templates become with no horizon, unless some steps stand in for it."""

    def enter(theorem: Theorem) -> Theorem:
        table = _CONTINUOUS if continuous else _TEMPLATES
        table.update({name: replace(table[name], for_ever=theorem) for name in names})
        return theorem

    return enter


def templates() -> tuple[str, ...]:
    """The names of the registered templates.

    >>> {"dsbc", "rabc", "time-varying"} <= set(templates())
    True
    """
    return tuple(sorted(_TEMPLATES))


def find_template(name: str | Template | None, model: Model, side: str) -> Template:
    """The named template, or the specification's default, once it is seen to fit."""
    if side not in SIDES:
        raise unknown_name("side", side, SIDES)
    if name is None:
        name = "dsbc" if game_of(model).event_is_failure else "rabc"
    template = name if isinstance(name, Template) else _TEMPLATES.get(name) if isinstance(name, str) else None
    if template is None:
        raise UnknownTemplate(*unknown_name("template", name, _TEMPLATES).args)
    table = _CONTINUOUS if model.dynamics.is_continuous else _TEMPLATES
    if template.built_in and template.is_continuous != model.dynamics.is_continuous:
        template = table.get(template.name) or no_step()
    if not template.fits(model, side):
        fitting = [other.name for other in table.values() if other.fits(model, side)]
        kind = _PUBLIC_NAMES[model.kind]
        raise ModelError(
            f"The template {template.name!r} gives no {side} bound for {kind}. Use one of: {', '.join(fitting)}."
        )
    return template
