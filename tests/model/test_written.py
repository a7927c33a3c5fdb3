"""What the user wrote, beside the exact model: it survives copies, and is derived only when it is asked for."""

import copy
import json
import pickle

import numpy as np
import pytest
import sympy as sp
from flint import fmpq
from sympy.stats import Uniform

import sos_barriers as sb
from sos_barriers._kernel.exact.polynomials import ring
from sos_barriers._kernel.files import check_file
from sos_barriers._kernel.polynomial.feedback import Feedback
from sos_barriers._model.specs import exact_model
from sos_barriers._model.written import written
from sos_barriers._saving.files import SavedProof, write_file

x, y, u = sp.symbols("x y u", real=True)
w = Uniform("x", -0.1, 0.1)


def stay(system, edge=1):
    return sb.Safety(
        system, initial=sb.point(dict.fromkeys(system.states, 0)), safe=system.states[0] ** 2 <= edge, horizon=2
    )


@pytest.mark.parametrize("twin", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_of_a_closed_loop_keeps_the_users_own_expressions(twin):
    model = exact_model(stay(sb.System(x, (x + 1) ** 2 * u + w, inputs={u: (-1, sp.pi)})))
    closed = twin(Feedback(model, (ring(1).gen(0) * fmpq(-1, 2),)).closed).dynamics
    (f,) = written(closed).expressions
    assert closed.names == ("x", "x") and written(closed).states == (x,)
    assert f.has((x + 1) ** 2) and f.has(sp.pi) and not f.has(u)


def test_a_loaded_model_builds_no_expression_until_one_is_asked_for(tmp_path):
    sb.certify(stay(sb.System(x, x / 2 + w)), degree=2, alpha=1).save(tmp_path / "a.json")
    system = sb.load(tmp_path / "a.json").spec.system
    assert "entries" not in vars(system._written)
    assert str(system.dynamics) == "(x/2 + x',)"


def test_all_drifted_floats_share_one_line(tmp_path):
    loop = np.array([[0.8, 0.3], [0.1, 0.7]]) - np.array([[0.1], [0.2]]) @ np.array([[1.0, 1.0]])
    plant = sb.System([x, y], loop @ [x, y] + [w, u], inputs={u: (-1, 1)})
    certificate = sb.certify(stay(plant.with_controller({u: (0.1 + 0.2) * x}), 3 * 1.1), degree=2, alpha=1)
    (note,) = certificate.assumptions
    assert note.startswith("The float 0.19999") and "any other like it" in note
    certificate.save(path := tmp_path / "a.json")
    loaded = sb.load(path)
    assert loaded.assumptions == sb.certify(stay(loaded.spec.system), degree=2, alpha=1).assumptions == (note,)
    # A release wrote a line for each.
    line = "The float {!r} is taken as that decimal, and not as {!r}. Use sympy.Rational."
    lines = [line.format(number, round(number, 3)) for number in loop.ravel().tolist() if number != round(number, 3)]
    path.write_text(json.dumps(json.loads(path.read_text()) | {"assumptions": lines}))
    assert len(lines) > 2 and sb.load(path).assumptions == (note.replace("0.30000000000000004", "0.49999999999999994"),)


def test_version_3_keeps_the_assumptions_of_a_model_with_it(tmp_path):
    certificate = sb.certify(stay(sb.System(x, (0.1 + 0.2) * x + w), sp.sqrt(2)), degree=2, alpha=1)
    [(family, proof)] = certificate._parts
    write_file(certificate._checked, [SavedProof(family.write(proof).fields, 3)], tmp_path / "a.json")
    checked = check_file(tmp_path / "a.json", 1e9)
    assert checked.model.assumptions == checked.assumptions == certificate.assumptions and len(checked.assumptions) == 2
