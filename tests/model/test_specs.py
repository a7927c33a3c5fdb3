import itertools
from dataclasses import replace

import sympy as sp
from scipy import stats

import sos_barriers as sb

x, y, u, w = sp.symbols("x y u w")


def variants():
    laws = [stats.norm(0, 0.1), stats.norm(0, 0.2), stats.expon(0, 0.1), stats.expon(0, 0.2)]
    laws += [sb.Discrete([0, 1]), sb.Discrete([0, 1], [0.9, 0.1]), sb.Moments([0, 0.01]), sb.Moments([0, 0.02])]
    systems = [sb.System(x, x / 2 + w, {w: law}) for law in laws] + [sb.System(x, x / 3 + w, {w: laws[0]})]
    systems += [sb.System([x, y], [u, w], {(u, w): stats.multivariate_normal(cov=[[1, c], [c, 1]])}) for c in (0, 0.5)]
    specs = [sb.Safety(system, initial=sp.Eq(x, 0), safe=x**2 <= 1, horizon=2) for system in systems]
    first = specs[0]
    specs += [replace(first, **change) for change in ({"horizon": 3}, {"safe": x**2 < 1}, {"initial": sp.Eq(x, 0.1)})]
    return [*specs, sb.ReachAvoid(first.system, initial=first.initial, safe=first.safe, target=x >= 0, horizon=2)]


def test_specifications_are_equal_only_if_their_models_are():
    assert variants() == variants() and len({*variants(), *variants()}) == len(variants())
    assert not any(a == b for a, b in itertools.combinations(variants(), 2))


def test_a_loaded_specification_equals_the_saved_one(tmp_path):
    for spec in variants():
        sb.certify(spec, degree=2, alpha=1).save(tmp_path / "bound.json")
        assert sb.load(tmp_path / "bound.json").spec == spec
