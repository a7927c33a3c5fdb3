"""Templates as users meet them: their registration, their options and the `domain` argument."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

from flint import fmpq
from sympy import Basic

from .._errors import ModelError, unknown_name
from .._kernel.checked import SIDES
from .._kernel.exact.pieces import widened
from .._kernel.exact.sets import AllOf, Set, box_set
from .._kernel.game.domain import automatic_box
from .._kernel.game.game import game_of
from .._kernel.model.model import Model
from .._kernel.polynomial.templates.forms import rational
from .._kernel.polynomial.templates.registry import Template, Theorem, is_built_in, register
from .._model.guard.sets import check_set
from .._model.numbers import exact
from .._model.specs import ReachAvoid, Safety, Temporal, read_state_set
from .._model.written import written

_KINDS: dict[type, str] = {Safety: "safety", ReachAvoid: "reach-avoid", Temporal: "temporal"}

# A user's theorem may hold floats and SymPy numbers. Those that are built in need only the kernel's rationals.
rational.register(object, exact)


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
    if is_built_in(name):
        raise ModelError(f"The template {name!r} is built in and cannot be replaced. Choose another name.")
    classes = (specs,) if isinstance(specs, type) else tuple(specs)
    directions = (sides,) if isinstance(sides, str) else tuple(sides)
    if not classes or not set(classes) <= set(_KINDS):
        raise ModelError(f"specs must list Safety, ReachAvoid or both, and may list Temporal, not {specs!r}.")
    if not directions or not set(directions) <= set(SIDES):
        raise ModelError(f'sides must list "lower", "upper" or both, not {sides!r}.')
    return register(name, kinds=[_KINDS[spec] for spec in classes], sides=directions)


def read_options(template: Template, given: Mapping[str, object]) -> dict[str, fmpq]:
    """The options that were given or have a default, as exact numbers. Only alpha may be left open."""
    options = {}
    for name, parameter in template.parameters.items():
        if given.get(name) is not None:
            options[name] = exact(given[name], name)
        elif parameter.default is not parameter.empty and parameter.default is not None:
            options[name] = exact(parameter.default, f"The default of {name}")
        elif name != "alpha" and parameter.default is not None:
            raise ModelError(f"The template {template.name!r} needs the option {name}. Pass {name}=...")
    if given.get("alpha") is not None and "alpha" not in options:
        raise ModelError(f"The template {template.name!r} has no alpha. Leave it out.")
    for name in sorted(set(given) - set(template.parameters) - {"alpha"}):
        raise unknown_name("option", name, (*template.parameters, "degree", "side", "domain", "max_size", "groups"))
    if options.get("alpha", 1) <= 0:
        raise ModelError(f"alpha must be above 0, not {given.get('alpha')}. Values near 1 work best.")
    return options


def read_domain(domain: object, model: Model) -> Set:
    """The `domain` argument as a set. The kernel's `check_domain` is what shows that it is one."""
    if domain is None:
        return AllOf()
    if not isinstance(domain, str):
        return read_exact_set(domain, model, "The domain")
    if domain != "auto":
        raise ModelError(f'domain is {domain!r}. Give "auto", None for all of space, or a set.')
    return box_set(automatic_box(game_of(model)))


def read_exact_set(condition: object, model: Model, what: str) -> Set:
    """A set that is only a proof's choice, and so may be widened where it has an irrational constant."""
    tree = read_state_set(condition, model.dynamics, what, [])
    if isinstance(condition, Basic):
        check_set(condition, tree, written(model.dynamics).states, what)
    return widened(tree, model.dynamics.count)
