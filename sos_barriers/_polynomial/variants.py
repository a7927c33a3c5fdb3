"""Polynomial barriers in a sweep: one call of `certify` for each template, side, degree and α."""

from __future__ import annotations

import itertools
import math
from functools import partial
from typing import Any

from flint import fmpq

from .._errors import ModelError, unknown_name
from .._families.variants import Choices, Variant
from .._kernel.exact.numbers import positive_integer, to_float
from .._kernel.polynomial.templates.registry import _TEMPLATES, Template, find_template
from .._model.numbers import exact, read_max_size
from .._model.specs import Specification, exact_model
from .._results.certificate import Certificate
from .._solvers.choice import read_solver
from .certify import fulfil
from .sos.request import read_flag, read_request
from .templates import read_domain


def polynomial_variants(spec: Specification, choices: Choices) -> list[Variant]:
    """The arguments "template", "degree" and "alpha" are lists."""
    arguments = choices.arguments
    if arguments["degree"] == [None]:
        raise ModelError("sweep needs degree for polynomial barriers. Give one, or choose another method=.")
    degrees = [positive_integer(value, "degree") for value in arguments["degree"]]
    alphas = [_read_alpha(value) for value in arguments["alpha"]]
    templates = [_look_up(name, spec) for name in arguments["template"]]
    if isinstance(arguments["domain"], str):
        read_domain(arguments["domain"], exact_model(spec))
    shared = {
        "prove": read_flag(arguments["prove"], "prove"),
        "domain": arguments["domain"],
        "solver": read_solver(arguments["solver"]),
        "max_size": read_max_size(arguments["max_size"]),
    }
    variants = []
    for template, side, degree in itertools.product(templates, choices.sides, degrees):
        names, has_alpha = frozenset(template.parameters), "alpha" in template.parameters
        own = {name: exact(v, name) for name, v in choices.options.items() if name in names and v is not None}
        for alpha in alphas if has_alpha else [None]:
            fixed = {"alpha": alpha, "groups": arguments["groups"], **own}
            # It has the template itself, since a worker's registry may lack the name.
            call = partial(_certify, spec, template, degree=degree, side=side, options=fixed, **shared)
            shown = None if alpha is None else to_float(alpha)
            variants.append(Variant(call, (side,), names, template.name, degree, shown, has_alpha and alpha is None))
    return variants


def _certify(spec: Specification, template: Template, *, prove: bool, **arguments: Any) -> list[Certificate]:
    return [fulfil(read_request(spec, template, **arguments), prove)]


def _read_alpha(alpha: object) -> fmpq | None:
    # `numpy.arange` makes 1.0000000000000002 of 1, and ssbc would refuse that.
    if isinstance(alpha, float) and math.isclose(short := float(f"{alpha:.10g}"), alpha, rel_tol=1e-13):
        alpha = short
    return None if alpha is None else exact(alpha, "alpha")


def _look_up(name: object, spec: Specification) -> Template:
    """The template, whether or not it fits. One that suits only some cases fails only the others."""
    if name is None:
        return find_template(None, exact_model(spec), "lower")
    if not isinstance(name, str) or name not in _TEMPLATES:
        raise unknown_name("template", name, _TEMPLATES)
    return _TEMPLATES[name]
