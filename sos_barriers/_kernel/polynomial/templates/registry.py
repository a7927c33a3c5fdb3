"""The table of templates."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from flint import fmpq

from ...._errors import ModelError, UnknownTemplate, unknown_name
from ...._model.numbers import exact
from ...._model.specs import ReachAvoid, Safety, Temporal
from ...checked import SIDES
from ...game.game import game_of
from ...model.model import Model
from .forms import Form

Theorem = TypeVar("Theorem", bound=Callable[..., Form])

_SPECS = {"safety": Safety, "reach-avoid": ReachAvoid, "temporal": Temporal}


@dataclass(frozen=True)
class Template:
    name: str
    theorem: Callable[..., Form]
    specs: tuple[type, ...]
    sides: tuple[str, ...]
    for_ever: Callable[..., Form] | None = None

    def theorem_for(self, horizon: float) -> Callable[..., Form]:
        if horizon < math.inf:
            return self.theorem
        if self.for_ever is None:
            raise ModelError(
                f"The template {self.name!r} has no theorem that bounds an event from above for ever. "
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
        return _SPECS[model.kind] in self.specs and side in self.sides

    def read_options(self, given: Mapping[str, object]) -> dict[str, fmpq]:
        """The options that were given or have a default, as exact numbers. Only alpha may be left open."""
        options = {}
        for name, parameter in self.parameters.items():
            if given.get(name) is not None:
                options[name] = exact(given[name], name)
            elif parameter.default is not parameter.empty:
                options[name] = exact(parameter.default, f"The default of {name}")
            elif name != "alpha":
                raise ModelError(f"The template {self.name!r} needs the option {name}. Pass {name}=...")
        if given.get("alpha") is not None and "alpha" not in options:
            raise ModelError(f"The template {self.name!r} has no alpha. Leave it out.")
        for name in sorted(set(given) - set(options) - {"alpha"}):
            raise unknown_name("option", name, (*self.parameters, "degree", "side", "domain", "max_size", "groups"))
        if options.get("alpha", 1) <= 0:
            raise ModelError(f"alpha must be above 0, not {given.get('alpha')}. Values near 1 work best.")
        return options


_TEMPLATES: dict[str, Template] = {}


def register_template(
    name: str, *, specs: Iterable[type] = (Safety, ReachAvoid), sides: Iterable[str] = SIDES
) -> Callable[[Theorem], Theorem]:
    """A decorator that registers a function as a template, for the given specifications and sides.

    The function takes a draft, and any numerical options by keyword. It states its conditions on the draft,
    and returns a bound on the event's probability as an expression in its unknowns. The manual's page on
    templates has an example. Registering a name again replaces the template, unless it is built in.
    """
    if not isinstance(name, str) or not name:
        raise ModelError('register_template needs a name: write @register_template("my-template").')
    if name in _TEMPLATES and _TEMPLATES[name].built_in:
        raise ModelError(f"The template {name!r} is built in and cannot be replaced. Choose another name.")
    kinds = (specs,) if isinstance(specs, type) else tuple(specs)
    directions = (sides,) if isinstance(sides, str) else tuple(sides)
    if not kinds or not set(kinds) <= set(_SPECS.values()):
        raise ModelError(f"specs must list Safety, ReachAvoid or both, and may list Temporal, not {specs!r}.")
    if not directions or not set(directions) <= set(SIDES):
        raise ModelError(f'sides must list "lower", "upper" or both, not {sides!r}.')

    def register(theorem: Theorem) -> Theorem:
        _TEMPLATES[name] = Template(name, theorem, kinds, directions)
        return theorem

    return register


def register_for_ever(*names: str) -> Callable[[Theorem], Theorem]:
    """A decorator for what these templates become when they bound an event from above with no horizon."""

    def register(theorem: Theorem) -> Theorem:
        _TEMPLATES.update({name: replace(_TEMPLATES[name], for_ever=theorem) for name in names})
        return theorem

    return register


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
    if not template.fits(model, side):
        fitting = [other.name for other in _TEMPLATES.values() if other.fits(model, side)]
        kind = _SPECS[model.kind].__name__
        raise ModelError(
            f"The template {template.name!r} gives no {side} bound for {kind}. Use one of: {', '.join(fitting)}."
        )
    return template
