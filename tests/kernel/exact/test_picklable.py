"""Whatever holds polynomials can be pickled and copied, while a user's own polynomials are left as FLINT has them."""

import copy
import copyreg
import dataclasses
import importlib
import pickle
import pkgutil
import re

import pytest
import sympy as sp
from flint import fmpq_mpoly
from sympy.stats import Uniform

import sos_barriers as sb
from sos_barriers._kernel.exact.polynomials import Picklable

x, d = sp.symbols("x d")
COPIES = [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))]


def test_importing_teaches_python_nothing_about_flint():
    assert fmpq_mpoly not in copyreg.dispatch_table


def test_each_dataclass_of_the_trusted_layers_that_holds_polynomials_is_portable():
    layers = ["sos_barriers._kernel", "sos_barriers._model"]
    names = [module.name for module in pkgutil.walk_packages(sb.__path__, "sos_barriers.")]
    modules = [importlib.import_module(name) for name in names if name.startswith(tuple(layers))]
    holders = {
        kind
        for module in modules
        for kind in vars(module).values()
        if isinstance(kind, type) and dataclasses.is_dataclass(kind) and kind.__name__[0] != "_"
        if any(re.search(r"\b(Poly|fmpq_mpoly)\b", str(field.type)) for field in dataclasses.fields(kind))
    }
    assert len(holders) > 10 and not [kind for kind in holders if not issubclass(kind, Picklable)]


@pytest.mark.parametrize("f", [x / 2, sp.Max(x, d) / 2 + sp.sign(x) * sp.pi / 100], ids=["plain", "cases"])
def test_a_used_certificate_and_its_model_are_copied_whole(f):
    system = sb.System(x, f + Uniform("w", -0.6, 0.6), disturbances={d: {0, 0.1}} if f.has(d) else None)
    spec = sb.Safety(system, initial=sb.point({x: 0}), safe=sb.box({x: (-1, sp.pi / 3)}), horizon=2)
    certificate = sb.certify(spec, degree=2, alpha=1)
    expected = certificate.bound_at(0.1), certificate.v, repr(certificate)
    for duplicate in COPIES:
        twin = duplicate(certificate)
        assert twin.check() and twin.spec == spec == duplicate(spec)
        assert (twin.bound_at(0.1), twin.v, repr(twin)) == expected
        step = spec._model.dynamics.step
        assert duplicate(spec._model.dynamics).step == step and isinstance(step[0], fmpq_mpoly)
